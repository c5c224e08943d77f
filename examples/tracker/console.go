package main

import (
	"context"
	"net/http"

	"gorm.io/gorm"

	"github.com/postern-authz/postern/authz"
	"github.com/postern-authz/postern/authz/console"
)

// named is all that the console can show by name in one organization.
const named = `(
	SELECT '' AS reference, name FROM orgs
	UNION ALL SELECT DISTINCT 'user:' || u.id, u.email FROM users u JOIN memberships m ON m.user_id = u.id
	UNION ALL SELECT 'group:' || id, name FROM teams
	UNION ALL SELECT 'project:' || id, name FROM projects) AS named`

func newConsole(client *authz.Client, db *gorm.DB) (http.Handler, error) {
	// The service acts in the caller's organization, so the policies keep it to that one.
	directory := func(ctx context.Context) *gorm.DB {
		caller, _ := authz.IdentityFrom(ctx)
		return db.WithContext(authz.WithIdentity(ctx, authz.Identity{Tenant: caller.Tenant, Principal: "service:directory"}))
	}
	return console.New(client, console.Config{
		Title: "Tracker",
		Home:  "./",
		Names: func(ctx context.Context, references []string) (map[string]string, error) {
			var rows []struct{ Reference, Name string }
			err := directory(ctx).Raw("SELECT * FROM "+named+" WHERE reference IN ?", references).Scan(&rows).Error
			names := map[string]string{}
			for _, row := range rows {
				names[row.Reference] = row.Name
			}
			return names, err
		},
		Search: func(ctx context.Context, text string) (references []string, err error) {
			const matching = " WHERE strpos(lower(name), lower(?)) > 0 ORDER BY length(name), reference LIMIT 100"
			err = directory(ctx).Raw("SELECT reference FROM "+named+matching, text).Scan(&references).Error
			return references, err
		},
	})
}

// access serves the console to whoever is signed in, in the organization that they have chosen.
func (s *server) access(w http.ResponseWriter, r *http.Request) error {
	user, err := s.authenticate(r.WithContext(asService(r.Context(), "accounts")))
	if err != nil {
		return seeHome(w, err)
	}
	s.console.ServeHTTP(w, r.WithContext(asUser(r.Context(), cookie(r, "org"), user.ID)))
	return nil
}
