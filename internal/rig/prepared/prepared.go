// Package prepared spares tests the time to build the same database again.
package prepared

import (
	"sync"
	"testing"

	"github.com/postern-authz/postern/authz/authztest"
	"github.com/postern-authz/postern/internal/rig/pgtest"
)

// originals maps a key to its *original.
var originals sync.Map

type original struct {
	mu  sync.Mutex
	url string
}

// lasting is a test whose databases outlive it, until the server goes.
type lasting struct{ testing.TB }

func (lasting) Cleanup(func()) {}

// DB returns a copy of the database that build fills, as after [authztest.New], for the
// first test to use this key. The copies share their two roles, which no test may alter.
func DB(t testing.TB, key string, build func(*authztest.DB)) *authztest.DB {
	t.Helper()
	stored, _ := originals.LoadOrStore(key, &original{})
	source, _ := stored.(*original)
	db := pgtest.Copy(t, source.built(t, build))
	return &authztest.DB{
		Owner: pgtest.Pool(t, db.OwnerURL), App: pgtest.Pool(t, db.AppURL),
		OwnerURL: db.OwnerURL, AppURL: db.AppURL, OwnerRole: db.OwnerRole, AppRole: db.AppRole,
	}
}

func (o *original) built(t testing.TB, build func(*authztest.DB)) string {
	t.Helper()
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.url == "" {
		db := authztest.New(lasting{t})
		defer db.Owner.Close()
		defer db.App.Close()
		build(db)
		o.url = db.OwnerURL
	}
	return o.url
}
