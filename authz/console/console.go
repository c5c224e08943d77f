// Package console serves the screens on which a tenant's people manage their access: people and
// groups, roles, API keys, the reasons for a decision, and the audit log.
//
//	screens, err := console.New(client, console.Config{Title: "Acme"})
//	if err != nil {
//		return err
//	}
//	mux.Handle("/settings/access", requireLogin(screens))
//
// It acts as the identity in each request's context, which a gate or your own middleware sets
// with [authz.WithIdentity]. So the database's guards decide, and it shows only what that caller
// may do. All of its pages are at the one path where it is mounted.
package console

import (
	"context"
	"fmt"
	"log/slog"
	"net/http"

	"github.com/postern-authz/postern/authz"
	"github.com/postern-authz/postern/internal/ui/screens"
)

// Config fits the console to an application. Every field may be left out.
type Config struct {
	// Title heads each page. The default is "Access".
	Title string
	// Home is the address of a link back to the application.
	Home string
	// Names gives display names for the principals and scopes on a page, such as "user:7" and
	// "site:12". The reference "" is the whole tenant. One that it leaves out is shown by its key.
	Names func(ctx context.Context, references []string) (map[string]string, error)
	// Search gives up to 100 of the caller's tenant's principals and scopes whose display names
	// match a text, whole matches first. The console itself searches only their keys.
	Search func(ctx context.Context, text string) (references []string, err error)
	// Light and Dark are the colours for each of the browser's settings.
	Light, Dark Palette
	// Logger is told of failures that a page cannot explain. The default is [slog.Default].
	Logger *slog.Logger
}

// Palette holds colours, each written as "#rrggbb", or empty for the console's own.
type Palette struct {
	Accent, Background, Surface, Text string
}

// New returns the console. It answers 401 to a request whose context has nobody who has signed in.
func New(client *authz.Client, config Config) (http.Handler, error) {
	if client == nil {
		return nil, fmt.Errorf("%w: the client is nil", authz.ErrInvalid)
	}
	return screens.New(screens.Config{
		Conn: client.DB(), Tx: client.Tx, RecordDenial: client.RecordDenial,
		Title: config.Title, Home: config.Home, Names: config.Names, Search: config.Search,
		Light: screens.Palette(config.Light), Dark: screens.Palette(config.Dark), Logger: config.Logger,
	})
}
