package fleet_test

import (
	"context"
	"errors"
	"slices"
	"testing"

	"github.com/postern-authz/postern/authz"
	"github.com/postern-authz/postern/authz/authztest"
	"github.com/postern-authz/postern/examples/fleet"
	"github.com/postern-authz/postern/examples/fleet/store"
)

func seeded(t *testing.T) (*authztest.DB, *store.Queries) {
	t.Helper()
	db := authztest.New(t)
	must(t, fleet.Setup(t.Context(), db.Owner, db.AppRole))
	must(t, fleet.Seed(t.Context(), db.Owner))
	client, err := authz.New(t.Context(), db.App)
	must(t, err)
	t.Cleanup(client.Close)
	return db, store.New(client.DB())
}

func as(t *testing.T, tenant, principal string) context.Context {
	return authz.WithIdentity(t.Context(), authz.Identity{Tenant: tenant, Principal: principal})
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestEachCallerListsTheMinersThatTheModelGivesThem(t *testing.T) {
	t.Parallel()
	_, queries := seeded(t)
	for _, caller := range []struct {
		why, tenant, principal string
		want                   []int64
	}{
		{"admin", "1", "user:ada", []int64{101, 102, 103, 104, 105}},
		{"narrowed", "1", "user:ned", []int64{101, 102, 103, 104}},
		{"one site", "1", "user:tom", []int64{101, 102}},
		{"column", "1", "user:olga", []int64{103}},
		{"via", "1", "user:cy", []int64{102}},
		{"watchers", "1", "user:wes", []int64{104}},
		{"two hops", "1", "user:rita", []int64{105}},
		{"where, through a group", "1", "service:scheduler", []int64{102}},
		{"other tenant", "2", "user:bo", []int64{201}},
		{"stranger", "1", "user:bo", nil},
		{"watcher in the wrong tenant", "2", "user:wes", nil},
		{"not signed in", "1", "anyone", nil},
	} {
		miners, err := queries.ListMiners(as(t, caller.tenant, caller.principal))
		must(t, err)
		var got []int64
		for _, miner := range miners {
			got = append(got, miner.ID)
		}
		if !slices.Equal(got, caller.want) {
			t.Errorf("%s: %s sees %v, want %v", caller.why, caller.principal, got, caller.want)
		}
	}
}

func TestUsersReadAndEditOnlyTheirOwnProfile(t *testing.T) {
	t.Parallel()
	_, queries := seeded(t)
	olga := as(t, "1", "user:olga")
	for id, want := range map[string]int64{"olga": 1, "tom": 0} {
		changed, err := queries.RenameUser(olga, store.RenameUserParams{ID: id, Name: "Renamed"})
		if err != nil || changed != want {
			t.Errorf("renaming %s changed %d rows, want %d: %v", id, changed, want, err)
		}
	}
	users, err := queries.ListUsers(olga)
	if want := []store.ListUsersRow{{ID: "olga", Name: "Renamed"}}; err != nil || !slices.Equal(users, want) {
		t.Errorf("got %v, want %v: %v", users, want, err)
	}
}

func TestNotesFollowTheirMiner(t *testing.T) {
	t.Parallel()
	_, queries := seeded(t)
	tom := as(t, "1", "user:tom")
	_, err := queries.AddNote(tom, store.AddNoteParams{MinerID: 101, Body: "Dusted"})
	must(t, err)
	if _, err := queries.AddNote(tom, store.AddNoteParams{MinerID: 103, Body: "Dusted"}); !errors.Is(err, authz.ErrDenied) {
		t.Errorf("a note at another site: %v", err)
	}
	for miner, want := range map[int64]int{101: 2, 103: 0, 201: 0} {
		if notes, err := queries.ListNotes(tom, miner); err != nil || len(notes) != want {
			t.Errorf("miner %d has notes %v, want %d: %v", miner, notes, want, err)
		}
	}
}

func TestTechnicianCreatesAMinerThatOnlyAnAdminDeletes(t *testing.T) {
	t.Parallel()
	_, queries := seeded(t)
	id, err := queries.CreateMiner(as(t, "1", "user:tom"), store.CreateMinerParams{OrgID: 1, SiteID: 11, Name: "oslo-3"})
	must(t, err)
	for want, principal := range []string{"user:tom", "user:ada"} {
		if deleted, err := queries.DeleteMiner(as(t, "1", principal), id); err != nil || deleted != int64(want) {
			t.Errorf("%s deleted %d rows, want %d: %v", principal, deleted, want, err)
		}
	}
}

func TestPoolPasswordStaysMaskedWhenSetupRunsAgain(t *testing.T) {
	t.Parallel()
	db, queries := seeded(t)
	must(t, fleet.Setup(t.Context(), db.Owner, db.AppRole))
	for principal, want := range map[string]bool{"user:ana": true, "user:ada": false} {
		miner, err := queries.GetMiner(as(t, "1", principal), 101)
		if err != nil || (miner.PoolPassword != nil) != want {
			t.Errorf("%s reads %+v: %v", principal, miner, err)
		}
	}
	if _, err := db.App.Exec(t.Context(), "SELECT pool_password FROM miners"); !errors.Is(authz.Classify(err), authz.ErrDenied) {
		t.Errorf("selecting the column from the table: %v", err)
	}
}
