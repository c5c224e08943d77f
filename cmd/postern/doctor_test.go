package main

import (
	"testing"

	"github.com/postern-authz/postern/authz"
	"github.com/postern-authz/postern/authz/authztest"
	"github.com/postern-authz/postern/internal/rig/pgtest"
)

func TestDoctorExitsWithOneUntilItsFixesHaveRun(t *testing.T) {
	t.Parallel()
	db := authztest.New(t)
	postern(t, db.OwnerURL, "doctor").want(exitNo, "no model has been applied")

	if _, err := db.Owner.Exec(t.Context(), "CREATE TABLE posts (id bigint PRIMARY KEY); GRANT ALL ON posts TO "+db.AppRole); err != nil {
		t.Fatal(err)
	}
	db.Apply(t, `{version: 1, app_role: app, resources: {post: {table: posts, key: id}}}`)
	postern(t, db.OwnerURL, "doctor").want(exitNo, "public.posts: ", "[truncate_granted]", "\n    REVOKE TRUNCATE ON public.posts", "1 finding.")
	for _, finding := range decode[[]authz.Finding](postern(t, db.OwnerURL, "doctor", "--json").want(exitNo)) {
		if _, err := db.Owner.Exec(t.Context(), finding.Fix); err != nil {
			t.Fatal(err)
		}
	}

	postern(t, db.OwnerURL, "doctor").want(exitYes, "No findings.")
	postern(t, db.OwnerURL, "doctor", "--json").want(exitYes, "[]")
	postern(t, db.AppURL, "doctor").want(exitError, "only the owner")
}

func TestFailOnPicksTheSeverityThatFails(t *testing.T) {
	t.Parallel()
	f := newFleet(t)
	f.exec("CREATE INDEX ON sites (lower(name))")
	f.owner("doctor").want(exitYes, "info: public.sites")
	f.owner("doctor", "--fail-on", "info").want(exitNo)
	f.exec("REVOKE DELETE ON sites FROM " + f.AppRole)
	f.owner("doctor").want(exitNo, "warning: public.sites")
	f.owner("doctor", "--fail-on", "error").want(exitYes)
	f.owner("doctor", "--fail-on", "never").want(exitError, "error, warning, info")
}

func TestDoctorSaysWhenPosternIsNotInstalled(t *testing.T) {
	t.Parallel()
	postern(t, pgtest.Empty(t).OwnerURL, "doctor").want(exitError, "postern migrate")
}
