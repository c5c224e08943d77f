package main

import (
	"testing"

	"github.com/postern-authz/postern/internal/rig/pgserver"
	"github.com/postern-authz/postern/internal/rig/pgtest"
)

func TestTheProgramNamesWhomSQLNamesInAnyEncoding(t *testing.T) {
	t.Parallel()
	db := pgtest.Encoded(t, "LATIN1")
	postern(t, db.OwnerURL, "migrate").want(0)
	postern(t, db.OwnerURL, "apply", tempFile(t, "postern.yaml", "version: 1\napp_role: "+db.AppRole+"\n"+
		"permissions: {job: [run]}\nroles: {runner: {permissions: all}}\n")).want(0)
	if _, err := pgtest.Pool(t, db.OwnerURL).Exec(t.Context(), `SELECT authz.assign('default', U&'user:jos\00E9', 'runner')`); err != nil {
		t.Fatal(err)
	}
	postern(t, db.OwnerURL, "check", "default", "user:josé", "job:run").want(0, "allowed")
	postern(t, pgserver.WithParameter(db.OwnerURL, "client_encoding=LATIN1"), "revoke", "default", "user:josé", "runner").want(0)
	postern(t, db.OwnerURL, "check", "default", "user:josé", "job:run").want(1, "denied")
}
