// Tracker is an issue tracker on GORM that has adopted Postern. See its README.
package main

import (
	"cmp"
	"context"
	"log/slog"
	"net/http"
	"os"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/jackc/pgx/v5/stdlib"
	"gorm.io/driver/postgres"
	"gorm.io/gorm"
)

func main() {
	if err := run(context.Background()); err != nil {
		slog.Error("tracker", "error", err)
		os.Exit(1)
	}
}

func run(ctx context.Context) error {
	owner, err := pgxpool.New(ctx, os.Getenv("OWNER_URL"))
	if err != nil {
		return err
	}
	defer owner.Close()
	app, err := pgxpool.New(ctx, os.Getenv("APP_URL"))
	if err != nil {
		return err
	}
	defer app.Close()
	var steps rollout
	if os.Getenv("REHEARSE") != "" {
		steps = rollout{level: "none", rehearsed: 0.01}
	}
	s, stop, err := start(ctx, owner, app, steps)
	if err != nil {
		return err
	}
	defer stop()

	go func() {
		for range time.Tick(time.Hour) {
			if err := s.cleanUp(asService(ctx, "cleanup")); err != nil {
				slog.Error("clean up", "error", err)
			}
		}
	}()
	web := http.Server{Addr: "127.0.0.1:" + cmp.Or(os.Getenv("PORT"), "8080"), Handler: s.routes(), ReadHeaderTimeout: 10 * time.Second}
	slog.Info("listening", "address", web.Addr)
	return web.ListenAndServe()
}

// start migrates as the owner of the tables, and returns a server that connects as the app role.
func start(ctx context.Context, owner, app *pgxpool.Pool, steps rollout) (*server, func(), error) {
	conn := stdlib.OpenDBFromPool(owner)
	defer conn.Close()
	migrator, err := gorm.Open(postgres.New(postgres.Config{Conn: conn}), gormConfig())
	if err != nil {
		return nil, nil, err
	}
	appRole := app.Config().ConnConfig.User
	if err := makeTables(migrator.WithContext(ctx), appRole); err != nil {
		return nil, nil, err
	}
	if err := steps.protect(ctx, owner, appRole); err != nil {
		return nil, nil, err
	}
	return steps.connect(ctx, app)
}
