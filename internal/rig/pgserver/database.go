package pgserver

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/url"
	"strings"

	"github.com/jackc/pgx/v5"
)

// Database is a throwaway database with two login roles of its own. Neither is
// a superuser or bypasses row-level security.
type Database struct {
	Name string
	// OwnerRole owns the database. AppRole starts with no privileges.
	OwnerRole, AppRole string
	// The URLs connect to this database as each role, and as the superuser.
	OwnerURL, AppURL, SuperuserURL string

	server *Server
}

// Template is a prepared database to make copies of. It lasts until
// [Server.Close].
type Template struct {
	source *Database
}

// byFiles copies a small database in half the time that the default way takes.
const byFiles = "STRATEGY FILE_COPY"

// NewDatabase makes an empty database.
func (s *Server) NewDatabase(ctx context.Context) (*Database, error) {
	return s.copyDatabase(ctx, "template0")
}

// NewTemplate makes a database and has prepare fill it as the owner. Prepare
// must close its connections.
func (s *Server) NewTemplate(ctx context.Context, prepare func(ctx context.Context, ownerURL string) error) (*Template, error) {
	db, err := s.NewDatabase(ctx)
	if err != nil {
		return nil, err
	}
	if err := prepare(ctx, db.OwnerURL); err != nil {
		return nil, errors.Join(err, db.Drop(ctx))
	}
	// REASSIGN OWNED in a copy would otherwise hand over the template too.
	if err := execAll(ctx, s.URL, "ALTER DATABASE "+db.Name+" OWNER TO CURRENT_USER"); err != nil {
		return nil, errors.Join(err, db.Drop(ctx))
	}
	return &Template{source: db}, nil
}

// Clone makes a copy of the template, all of it owned by the copy's own owner.
func (t *Template) Clone(ctx context.Context) (*Database, error) {
	db, err := t.source.server.copyDatabase(ctx, t.source.Name)
	if err != nil {
		return nil, err
	}
	if err := execAll(ctx, db.SuperuserURL, "REASSIGN OWNED BY "+t.source.OwnerRole+" TO "+db.OwnerRole); err != nil {
		return nil, errors.Join(err, db.Drop(ctx))
	}
	return db, nil
}

// Copy ends the database's connections, and makes a copy that has the same two roles.
func (d *Database) Copy(ctx context.Context) (*Database, error) {
	copied := *d
	copied.Name = d.server.Prefix + randomName()
	for _, address := range []*string{&copied.OwnerURL, &copied.AppURL, &copied.SuperuserURL} {
		parsed, err := url.Parse(*address)
		if err != nil {
			return nil, err
		}
		*address = redirect(*parsed, copied.Name, nil)
	}
	return &copied, execAll(ctx, d.server.URL,
		"SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = '"+d.Name+"'",
		fmt.Sprintf("CREATE DATABASE %s OWNER %s TEMPLATE %s %s", copied.Name, d.OwnerRole, d.Name, byFiles))
}

// Drop ends the database's connections and removes it, with every role and
// database whose name begins with its name. It does so even if ctx has ended.
func (d *Database) Drop(ctx context.Context) error {
	return d.server.dropAll(context.WithoutCancel(ctx), d.Name)
}

// copyDatabase makes names and a password from letters, digits and
// underscores, so they need no quoting.
func (s *Server) copyDatabase(ctx context.Context, template string) (*Database, error) {
	base, err := url.Parse(s.URL)
	if err != nil {
		return nil, err
	}
	name, password := s.Prefix+randomName(), rand.Text()
	db := &Database{Name: name, OwnerRole: name + "_owner", AppRole: name + "_app", server: s}
	db.OwnerURL = redirect(*base, name, url.UserPassword(db.OwnerRole, password))
	db.AppURL = redirect(*base, name, url.UserPassword(db.AppRole, password))
	db.SuperuserURL = redirect(*base, name, nil)

	const createRole = "CREATE ROLE %s LOGIN NOSUPERUSER NOBYPASSRLS PASSWORD '%s'"
	err = execAll(ctx, s.URL,
		fmt.Sprintf(createRole, db.OwnerRole, password),
		fmt.Sprintf(createRole, db.AppRole, password),
		fmt.Sprintf("CREATE DATABASE %s OWNER %s TEMPLATE %s ENCODING 'UTF8' %s", name, db.OwnerRole, template, byFiles),
	)
	if err != nil {
		return nil, errors.Join(fmt.Errorf("create a database: %w", err), db.Drop(ctx))
	}
	return db, nil
}

// WithParameter returns a URL with one more parameter, which is written name=value.
func WithParameter(address, parameter string) string {
	if strings.Contains(address, "?") {
		return address + "&" + parameter
	}
	return address + "?" + parameter
}

// redirect points u at another database and, unless it is nil, another login.
func redirect(u url.URL, database string, login *url.Userinfo) string {
	// A query parameter overrides the other parts of a URL.
	query := u.Query()
	query.Del("dbname")
	query.Del("database")
	if login != nil {
		u.User = login
		query.Del("user")
		query.Del("password")
	}
	// libpq's URLs spell a space only as %20.
	u.RawQuery = strings.ReplaceAll(query.Encode(), "+", "%20")
	u.Path, u.RawPath = "/"+database, ""
	return u.String()
}

func (s *Server) dropAll(ctx context.Context, prefix string) error {
	if prefix == "" {
		return errors.New("refusing to drop databases without a prefix")
	}
	return withConn(ctx, s.URL, func(conn *pgx.Conn) error {
		rows, _ := conn.Query(ctx, `
			SELECT format('DROP DATABASE IF EXISTS %I WITH (FORCE)', datname) AS statement
			FROM pg_database WHERE starts_with(datname, $1)
			UNION ALL
			SELECT format('DROP ROLE IF EXISTS %I', rolname)
			FROM pg_roles WHERE starts_with(rolname, $1)
			ORDER BY statement`, prefix)
		statements, err := pgx.CollectRows(rows, pgx.RowTo[string])
		for _, statement := range statements {
			_, dropErr := conn.Exec(ctx, statement)
			err = errors.Join(err, dropErr)
		}
		return err
	})
}

func execAll(ctx context.Context, address string, statements ...string) error {
	return withConn(ctx, address, func(conn *pgx.Conn) error {
		for _, statement := range statements {
			if _, err := conn.Exec(ctx, statement); err != nil {
				return err
			}
		}
		return nil
	})
}
