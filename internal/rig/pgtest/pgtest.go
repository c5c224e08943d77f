// Package pgtest gives tests databases on one server for the whole process,
// with no TestMain. It knows nothing of Postern: authztest adds the schema.
package pgtest

import (
	"context"
	"strings"
	"sync"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/postern-authz/postern/internal/rig/pgserver"
)

var (
	sharedServer = sync.OnceValues(startKeeper)
	// databases maps the name of each live database to its *pgserver.Database.
	databases sync.Map
)

// Empty returns a database with nothing installed, dropped when the test ends.
func Empty(t testing.TB) *pgserver.Database {
	t.Helper()
	server, err := sharedServer()
	if err != nil {
		t.Fatalf("find PostgreSQL: %v", err)
	}
	return own(t, server.NewDatabase)
}

// Template returns a function like [Empty] whose databases are copies of one
// that prepare fills, as its owner, on first use.
func Template(prepare func(ctx context.Context, ownerURL string) error) func(testing.TB) *pgserver.Database {
	prepared := sync.OnceValues(func() (*pgserver.Template, error) {
		server, err := sharedServer()
		if err != nil {
			return nil, err
		}
		return server.NewTemplate(context.Background(), prepare)
	})
	return func(t testing.TB) *pgserver.Database {
		t.Helper()
		template, err := prepared()
		if err != nil {
			t.Fatalf("prepare a test database: %v", err)
		}
		return own(t, template.Clone)
	}
}

// Pool returns a pool that is closed when the test ends.
func Pool(t testing.TB, url string) *pgxpool.Pool {
	t.Helper()
	pool, err := pgxpool.New(context.Background(), url)
	if err != nil {
		t.Fatalf("open a pool: %v", err)
	}
	t.Cleanup(pool.Close)
	return pool
}

// SuperuserURL returns the superuser's URL for the test database that url
// connects to. A role that a test makes with it is dropped with the database if
// its name begins with the database's, as the owner's and the app role's do.
func SuperuserURL(t testing.TB, url string) string {
	t.Helper()
	db := find(t, url)
	if !strings.HasPrefix(db.OwnerRole, db.Name) {
		t.Fatal("this database is a copy, whose roles other tests share: a test that needs a superuser builds its own")
	}
	return db.SuperuserURL
}

// Copy returns a copy of the test database that url connects to, with the same roles.
func Copy(t testing.TB, url string) *pgserver.Database {
	t.Helper()
	return own(t, find(t, url).Copy)
}

func find(t testing.TB, url string) *pgserver.Database {
	t.Helper()
	config, err := pgx.ParseConfig(url)
	if err != nil {
		t.Fatal(err)
	}
	stored, _ := databases.Load(config.Database)
	db, ok := stored.(*pgserver.Database)
	if !ok {
		t.Fatalf("%q is not a test database of this process", config.Database)
	}
	return db
}

func own(t testing.TB, create func(context.Context) (*pgserver.Database, error)) *pgserver.Database {
	t.Helper()
	db, err := create(t.Context())
	if err != nil {
		t.Fatalf("create a test database: %v", err)
	}
	databases.Store(db.Name, db)
	t.Cleanup(func() {
		databases.Delete(db.Name)
		if err := db.Drop(context.Background()); err != nil {
			t.Errorf("drop the test database: %v", err)
		}
	})
	return db
}

// Encoded is [Empty] for a database in another encoding than UTF8.
func Encoded(t testing.TB, encoding string) *pgserver.Database {
	t.Helper()
	db := Empty(t)
	server, _ := sharedServer() // Empty has failed the test if there is none.
	superuser := Pool(t, server.URL)
	defer superuser.Close()
	for _, statement := range []string{
		"DROP DATABASE " + db.Name,
		"CREATE DATABASE " + db.Name + " OWNER " + db.OwnerRole + " TEMPLATE template0 LOCALE 'C' ENCODING " + encoding,
	} {
		if _, err := superuser.Exec(t.Context(), statement); err != nil {
			t.Fatalf("create a test database: %v", err)
		}
	}
	return db
}
