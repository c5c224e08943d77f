package main

import (
	"context"
	_ "embed"
	"errors"
	"net/http"
	"strconv"

	"github.com/jackc/pgx/v5/pgxpool"
	"gorm.io/driver/postgres"
	"gorm.io/gorm"

	"github.com/postern-authz/postern/authz"
	"github.com/postern-authz/postern/authz/authzsql"
	"github.com/postern-authz/postern/authz/migrate"
	"github.com/postern-authz/postern/authz/model"
)

// This file, console.go and postern.yaml are all that the tracker knows of Postern.

//go:embed postern.yaml
var modelFile []byte

// rollout is how the tracker goes live. Its zero value enforces the model at once.
type rollout struct {
	// level is that of the tables that are protected for the first time.
	level string
	// rehearsed is the share of reads that are run again under the rules.
	rehearsed float64
}

// protect installs Postern and applies the model, after the application's own migrations.
func (r rollout) protect(ctx context.Context, owner *pgxpool.Pool, appRole string) error {
	if err := migrate.Up(ctx, owner); err != nil {
		return err
	}
	parsed, err := model.Parse("postern.yaml", modelFile)
	if err != nil {
		return err
	}
	_, err = parsed.Apply(ctx, owner, model.ApplyOptions{AppRole: appRole, Enforce: r.level})
	return err
}

// connect returns a server whose every statement acts as the identity in its context, and what closes it.
func (r rollout) connect(ctx context.Context, app *pgxpool.Pool) (*server, func(), error) {
	var options []authz.Option
	if r.rehearsed > 0 {
		options = append(options, authz.WithRehearsal(r.rehearsed))
	}
	client, err := authz.New(ctx, app, options...)
	if err != nil {
		return nil, nil, err
	}
	conn := authzsql.OpenDB(client)
	db, err := gorm.Open(postgres.New(postgres.Config{Conn: conn}), gormConfig())
	stop := func() { _ = conn.Close(); client.Close() }
	if err != nil {
		return nil, stop, err
	}
	screens, err := newConsole(client, db)
	return &server{db, screens}, stop, err
}

// asService is for work that comes before any user is known, or that has none.
func asService(ctx context.Context, name string) context.Context {
	return authz.AcrossTenants(authz.WithIdentity(ctx, authz.Identity{Principal: "service:" + name}))
}

func asUser(ctx context.Context, org string, user int64) context.Context {
	return authz.WithIdentity(ctx, authz.Identity{Tenant: org, Principal: "user:" + strconv.FormatInt(user, 10)})
}

func asUserEverywhere(ctx context.Context, user int64) context.Context {
	return authz.AcrossTenants(asUser(ctx, "", user))
}

// identify is the middleware. It says who a request acts as, and turns Postern's refusals into statuses.
func (s *server) identify(next handler) handler {
	return func(w http.ResponseWriter, r *http.Request) error {
		ctx, err := s.actor(r)
		if err == nil {
			err = authz.Classify(next(w, r.WithContext(ctx)))
		}
		switch {
		case errors.Is(err, authz.ErrDenied):
			return refusal(http.StatusForbidden)
		case errors.Is(err, authz.ErrLastHolder):
			return refusal(http.StatusConflict)
		}
		return err
	}
}

func (s *server) actor(r *http.Request) (context.Context, error) {
	accounts := asService(r.Context(), "accounts")
	if r.URL.Path == "/signup" || r.URL.Path == "/login" {
		return accounts, nil
	}
	user, err := s.authenticate(r.WithContext(accounts))
	if err != nil {
		return nil, err
	}
	ctx := withUser(r.Context(), user)
	switch {
	case r.PathValue("org") != "":
		return asUser(ctx, r.PathValue("org"), user.ID), nil
	case r.PathValue("invitation") != "":
		// The guest holds nothing yet. Their seat is the inviter's doing, and is weighed against what the inviter holds now.
		invitation, err := s.findInvitation(accounts, r.PathValue("invitation"), user)
		return asUser(ctx, strconv.FormatInt(invitation.OrgID, 10), invitation.InvitedBy), err
	default:
		return asUserEverywhere(ctx, user.ID), nil
	}
}
