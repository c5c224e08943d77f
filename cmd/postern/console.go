package main

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"time"

	"github.com/spf13/cobra"

	"github.com/postern-authz/postern/internal/cli/operator"
)

func newConsoleCommand(a *app) *cobra.Command {
	var address string
	cmd := &cobra.Command{
		Use:   "console",
		Short: "Serve the console in a browser, for an operator",
		Long: `Serve the console for any tenant, with the model's diagram, the doctor's findings,
and a table's rows as anyone sees them. Connect as the owner: no guard binds what
you change there.

It prints a link with a random token. Whoever has that link has the console, until
you stop it with Ctrl-C. With no host, --listen means this machine alone.`,
		Example: `  postern console
  postern console --listen 127.0.0.1:7000`,
		Args: arguments(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			host, port, err := net.SplitHostPort(address)
			if err != nil {
				return usageError(cmd, errors.New("--listen is HOST:PORT, such as 127.0.0.1:7000"))
			} else if host == "" {
				host = "127.0.0.1"
			}
			return a.serveConsole(cmd.Context(), net.JoinHostPort(host, port))
		},
	}
	cmd.Flags().StringVar(&address, "listen", "127.0.0.1:0", "`address` to listen on; port 0 is any free one")
	return cmd
}

func (a *app) serveConsole(ctx context.Context, address string) error {
	pool, err := a.connect(ctx)
	if err != nil {
		return err
	}
	defer pool.Close()
	handler, token, err := operator.New(ctx, pool, slog.New(slog.NewTextHandler(a.stderr, nil)))
	if err != nil {
		return needsOwner(err)
	}
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return err
	}
	defer listener.Close()
	if bound, ok := listener.Addr().(*net.TCPAddr); ok && !bound.IP.IsLoopback() {
		a.note("warning: other machines can reach %s, and the token and its cookie travel unencrypted", bound)
	}
	link := "http://" + listener.Addr().String() + "/?token=" + token
	if err := a.print(map[string]string{"link": link}, func(p *page) { p.line("%s", link) }); err != nil {
		return err
	}

	server := &http.Server{Handler: handler, ReadHeaderTimeout: 10 * time.Second}
	defer context.AfterFunc(ctx, func() { _ = server.Close() })()
	if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}
