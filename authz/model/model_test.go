package model_test

import (
	"context"
	"errors"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/fstest"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/jackc/pgx/v5/stdlib"
	"github.com/pressly/goose/v3"

	"github.com/postern-authz/postern/authz/authztest"
	"github.com/postern-authz/postern/authz/model"
	"github.com/postern-authz/postern/internal/rig/pgtest"
)

const folders = `version: 1
tenant: {table: orgs, key: id}
permissions:
  folder: [read]
resources:
  folder:
    table: folders
    key: id
    tenant: org_id
    parent: {folder: parent_id}
    rls: {select: "folder:read"}
roles:
  viewer:
    permissions:
      - folder:read
`

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func parse(t *testing.T, text string) *model.Model {
	t.Helper()
	parsed, err := model.Parse("postern.yaml", []byte(text))
	must(t, err)
	return parsed
}

func foldersDatabase(t *testing.T) *authztest.DB {
	t.Helper()
	db := authztest.New(t)
	_, err := db.Owner.Exec(t.Context(), `
		CREATE TABLE orgs (id int PRIMARY KEY);
		CREATE TABLE folders (id int PRIMARY KEY, org_id int NOT NULL REFERENCES orgs, parent_id int REFERENCES folders, name text);
		INSERT INTO orgs VALUES (1);
		INSERT INTO folders VALUES (1, 1, NULL), (2, 1, 1);
		GRANT SELECT ON folders TO `+db.AppRole)
	must(t, err)
	return db
}

func visibleFolders(t *testing.T, app *pgxpool.Pool) int {
	t.Helper()
	var count int
	must(t, app.QueryRow(t.Context(), "SELECT count(*) FROM folders").Scan(&count))
	return count
}

func TestUnreadableFileIsAnErrorWithItsCause(t *testing.T) {
	t.Parallel()
	_, err := model.Parse("postern.yaml", []byte("version: 1\nversion: 2"))
	if !errors.Is(err, model.ErrInvalid) || !strings.HasPrefix(err.Error(), `postern.yaml:2: duplicate key "version"`) {
		t.Errorf("got %v, want the duplicate key at line 2", err)
	}
	if _, err := model.Load(filepath.Join(t.TempDir(), "missing.yaml")); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("got %v, want fs.ErrNotExist", err)
	}
}

func TestDryRunPredictsApplyAndApplyingAgainChangesNothing(t *testing.T) {
	t.Parallel()
	db, m := foldersDatabase(t), parse(t, folders)
	predicted, err := m.Apply(t.Context(), db.Owner, model.ApplyOptions{AppRole: db.AppRole, DryRun: true})
	must(t, err)
	if n := visibleFolders(t, db.App); n != 2 {
		t.Errorf("after a dry run the app sees %d folders, want both", n)
	}
	changes, err := m.Apply(t.Context(), db.Owner, model.ApplyOptions{AppRole: db.AppRole})
	must(t, err)
	if len(changes) == 0 || !slices.Equal(changes, predicted) {
		t.Errorf("changed %q, but predicted %q", changes, predicted)
	}
	if n := visibleFolders(t, db.App); n != 0 {
		t.Errorf("with no identity the app sees %d folders", n)
	}
	changes, err = m.Apply(t.Context(), db.Owner, model.ApplyOptions{AppRole: db.AppRole})
	if err != nil || len(changes) != 0 {
		t.Errorf("applying again gave %q, %v", changes, err)
	}
}

func TestMistakeIsReportedAtItsLineWithAHint(t *testing.T) {
	t.Parallel()
	db := foldersDatabase(t)
	_, err := parse(t, folders+"      - folder:raed\n").Apply(t.Context(), db.Owner, model.ApplyOptions{AppRole: db.AppRole})
	pgErr, ok := errors.AsType[*pgconn.PgError](err)
	if !ok || !errors.Is(err, model.ErrInvalid) {
		t.Fatalf("got %v, want ErrInvalid from the database", err)
	}
	if want := "postern.yaml:16: " + pgErr.Message + "\nhint: Did you mean \"folder:read\"?"; err.Error() != want {
		t.Errorf("got  %v\nwant %s", err, want)
	}
}

func TestDroppingARoleInUseIsErrInUse(t *testing.T) {
	t.Parallel()
	db := foldersDatabase(t)
	db.Apply(t, folders)
	_, err := db.Owner.Exec(t.Context(), "SELECT authz.assign('1', 'user:ana', 'viewer')")
	must(t, err)
	renamed := parse(t, strings.ReplaceAll(folders, "viewer", "reader"))
	_, err = renamed.Apply(t.Context(), db.Owner, model.ApplyOptions{AppRole: db.AppRole})
	if !errors.Is(err, model.ErrInUse) || !strings.Contains(err.Error(), "viewer") {
		t.Errorf("got %v, want ErrInUse naming viewer", err)
	}
}

func TestBusyTableIsErrLockTimeout(t *testing.T) {
	t.Parallel()
	db := foldersDatabase(t)
	reader, err := db.App.Begin(t.Context())
	must(t, err)
	defer reader.Rollback(context.Background())
	_, err = reader.Exec(t.Context(), "SELECT FROM folders")
	must(t, err)

	_, err = parse(t, folders).Apply(t.Context(), db.Owner, model.ApplyOptions{AppRole: db.AppRole, LockTimeout: time.Microsecond})
	if !errors.Is(err, model.ErrLockTimeout) {
		t.Errorf("got %v, want ErrLockTimeout", err)
	}
}

func TestAdoptingATableReportsProgress(t *testing.T) {
	t.Parallel()
	db := foldersDatabase(t)
	var progress string
	_, err := parse(t, folders).Apply(t.Context(), db.Owner, model.ApplyOptions{
		AppRole:  db.AppRole,
		Progress: func(message string) { progress += message + "\n" },
	})
	must(t, err)
	if !strings.Contains(progress, "folders") || strings.Contains(progress, "skipping") {
		t.Errorf("progress is %q, want word of folders and no chatter", progress)
	}
}

func TestApplyBeforeMigratingSaysToMigrate(t *testing.T) {
	t.Parallel()
	pool := pgtest.Pool(t, pgtest.Empty(t).OwnerURL)
	_, err := parse(t, folders).Apply(t.Context(), pool, model.ApplyOptions{})
	if err == nil || !strings.Contains(err.Error(), "postern migrate") {
		t.Errorf("got %v, want advice to migrate", err)
	}
}

func TestMigrationCarriesAnyTextAndItsDownLeavesTablesClosed(t *testing.T) {
	t.Parallel()
	db := foldersDatabase(t)
	m := parse(t, "app_role: "+db.AppRole+"\n"+strings.Replace(folders, "    rls:", `    conditions:
      odd: {where: "name <> '$model$ $model1$ '' \\ %s ${HOME} 名;\n-- +goose Down\n'"}
    rls:`, 1))

	conn := stdlib.OpenDBFromPool(db.Owner)
	defer conn.Close()
	provider, err := goose.NewProvider(goose.DialectPostgres, conn, fstest.MapFS{"1_model.sql": {Data: m.Migration()}})
	must(t, err)
	_, err = provider.Up(t.Context())
	must(t, err)
	if changes, err := m.Apply(t.Context(), db.Owner, model.ApplyOptions{}); err != nil || len(changes) != 0 {
		t.Errorf("the migration applied another model: %q, %v", changes, err)
	}

	_, err = provider.Down(t.Context())
	must(t, err)
	var policies int
	must(t, db.Owner.QueryRow(t.Context(), "SELECT count(*) FROM pg_policies WHERE tablename = 'folders'").Scan(&policies))
	if visible := visibleFolders(t, db.App); policies != 0 || visible != 0 {
		t.Errorf("after Down there are %d policies and %d visible folders, want none", policies, visible)
	}
}
