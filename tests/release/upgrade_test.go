package release

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/postern-authz/postern/authz"
	"github.com/postern-authz/postern/authz/migrate"
	"github.com/postern-authz/postern/internal/pgtest"
	"github.com/postern-authz/postern/internal/version"
)

const (
	ownerPlaceholder = "stored_owner_role"
	appPlaceholder   = "stored_app_role"
)

// As a parallel test, this starts after -update has written the current version's database.
func TestEachRecordedDatabaseUpgradesAndGivesTheSameAnswers(t *testing.T) {
	t.Parallel()
	for _, stored := range storedVersions(t) {
		t.Run(fmt.Sprint("schema", stored), func(t *testing.T) {
			t.Parallel()
			ctx, db := t.Context(), pgtest.Empty(t)
			ownRoles := strings.NewReplacer(ownerPlaceholder, db.OwnerRole, appPlaceholder, db.AppRole)
			// A dump changes its session's settings, so it has a pool to itself.
			_, err := pgtest.Pool(t, db.OwnerURL).Exec(ctx, ownRoles.Replace(readFile(t, filepath.Join(folderOf(stored), "database.sql"))))
			require.NoError(t, err)

			owner := pgtest.Pool(t, db.OwnerURL)
			state, err := migrate.Status(ctx, owner)
			require.NoError(t, err)
			require.EqualValues(t, stored, state.Installed)
			require.NoError(t, migrate.Up(ctx, owner))
			state, err = migrate.Status(ctx, owner)
			require.NoError(t, err)
			require.EqualValues(t, version.Schema, state.Installed)

			client, err := authz.New(ctx, pgtest.Pool(t, db.AppURL))
			require.NoError(t, err)
			defer client.Close()
			for line := range strings.Lines(readFile(t, filepath.Join(folderOf(stored), "answers.txt"))) {
				if line = strings.TrimSpace(line); line == "" || line[0] == '#' {
					continue
				}
				cells := strings.Split(line, " | ")
				require.Len(t, cells, 3, line)
				assert.Equal(t, cells[2], answer(ctx, client, owner, strings.TrimSpace(cells[0]), strings.TrimSpace(cells[1])), line)
			}

			findings, err := authz.NewAdmin(owner).Doctor(ctx)
			require.NoError(t, err)
			assert.Empty(t, findings)
		})
	}
}

// answer asks one question of answers.txt, whose heading gives the forms.
func answer(ctx context.Context, client *authz.Client, owner authz.Conn, caller, question string) string {
	var conn authz.Conn = client.DB()
	switch first, second, _ := strings.Cut(caller, " "); first {
	case "owner":
		conn = owner
	case "key":
		identity, err := client.Authenticate(ctx, fmt.Sprintf("pst_%x", sha256.Sum256([]byte(second))))
		if err != nil {
			return err.Error()
		}
		ctx = authz.WithIdentity(ctx, identity)
	default:
		ctx = authz.WithIdentity(ctx, authz.Identity{Tenant: first, Principal: second})
	}

	if permission, scope, ok := strings.Cut(question, " at "); ok {
		allowed, err := client.Check(ctx, permission, scope)
		if err != nil {
			return err.Error()
		}
		return fmt.Sprint(allowed)
	}
	rows, _ := conn.Query(ctx, question)
	values, err := pgx.CollectRows(rows, pgx.RowTo[any])
	if refusal, ok := errors.AsType[*pgconn.PgError](err); ok {
		return refusal.Code
	} else if err != nil {
		return err.Error()
	}
	return fmt.Sprint(values)
}
