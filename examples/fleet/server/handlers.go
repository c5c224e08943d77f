package server

import (
	"encoding/json"
	"net/http"
	"strconv"

	"github.com/postern-authz/postern/authz"
	"github.com/postern-authz/postern/authz/gate"
	"github.com/postern-authz/postern/examples/fleet/access"
	"github.com/postern-authz/postern/examples/fleet/store"
)

const maxBody = 1 << 16

type api struct {
	client  *authz.Client
	queries *store.Queries
}

func health(w http.ResponseWriter, _ *http.Request) error {
	return respond(w, http.StatusOK, map[string]bool{"ok": true})
}

func me(w http.ResponseWriter, r *http.Request) error {
	snapshot, _ := authz.SnapshotFrom(r.Context())
	return respond(w, http.StatusOK, struct {
		Principal   string   `json:"principal"`
		Permissions []string `json:"permissions"`
	}{snapshot.Identity().Principal, snapshot.Permissions()})
}

func (a *api) listSites(w http.ResponseWriter, r *http.Request) error {
	sites, err := a.queries.ListSites(r.Context())
	if err != nil {
		return err
	}
	return respond(w, http.StatusOK, append([]store.ListSitesRow{}, sites...))
}

func (a *api) listMiners(w http.ResponseWriter, r *http.Request) error {
	miners, err := a.queries.ListMiners(r.Context())
	if err != nil {
		return err
	}
	return respond(w, http.StatusOK, append([]store.ListMinersRow{}, miners...))
}

func (a *api) showMiner(w http.ResponseWriter, r *http.Request) error {
	id, err := pathID(r)
	if err != nil {
		return err
	}
	miner, err := a.queries.GetMiner(r.Context(), id)
	if err != nil {
		return err
	}
	return respond(w, http.StatusOK, miner)
}

func (a *api) createMiner(w http.ResponseWriter, r *http.Request) error {
	site, err := pathID(r)
	if err != nil {
		return err
	}
	name, err := formValue(w, r, "name")
	if err != nil {
		return err
	}
	caller, _ := authz.IdentityFrom(r.Context())
	org, err := strconv.ParseInt(caller.Tenant, 10, 64)
	if err != nil {
		return err
	}
	id, err := a.queries.CreateMiner(r.Context(), store.CreateMinerParams{OrgID: org, SiteID: site, Name: name})
	if err != nil {
		return err
	}
	return respond(w, http.StatusCreated, map[string]int64{"id": id})
}

func (a *api) setPool(w http.ResponseWriter, r *http.Request) error {
	id, err := pathID(r)
	if err != nil {
		return err
	}
	url, err := formValue(w, r, "url")
	if err != nil {
		return err
	}
	changed, err := a.queries.SetMinerPool(r.Context(), store.SetMinerPoolParams{ID: id, PoolURL: url})
	if err != nil {
		return err
	}
	if err := a.client.RequireChanged(r.Context(), changed, access.PermMinerUpdate, "miner:"+r.PathValue("id")); err != nil {
		return err
	}
	return respond(w, http.StatusOK, map[string]string{"pool_url": url})
}

// reboot stands for an effect outside the database, which no policy can stop.
// The example has no machines, so all that it does is answer.
func reboot(w http.ResponseWriter, r *http.Request) error {
	if err := gate.Recheck(r.Context()); err != nil {
		return err
	}
	return respond(w, http.StatusAccepted, map[string]string{"rebooting": r.PathValue("id")})
}

func (a *api) revoke(w http.ResponseWriter, r *http.Request) error {
	caller, _ := authz.IdentityFrom(r.Context())
	assignment := authz.Assignment{
		Tenant:    caller.Tenant,
		Principal: "user:" + r.PathValue("user"),
		Role:      r.PathValue("role"),
		Scope:     "site:" + r.PathValue("id"),
	}
	if err := authz.NewAdmin(a.client.DB()).Revoke(r.Context(), assignment); err != nil {
		return err
	}
	return respond(w, http.StatusOK, map[string]string{"revoked": assignment.Role})
}

func pathID(r *http.Request) (int64, error) {
	id, err := strconv.ParseInt(r.PathValue("id"), 10, 64)
	if err != nil {
		return 0, &gate.Refusal{Kind: gate.Invalid, Message: "the id is not a number"}
	}
	return id, nil
}

func formValue(w http.ResponseWriter, r *http.Request, name string) (string, error) {
	r.Body = http.MaxBytesReader(w, r.Body, maxBody)
	if err := r.ParseForm(); err != nil {
		return "", &gate.Refusal{Kind: gate.Invalid, Message: "the form is malformed or too large"}
	}
	value := r.PostForm.Get(name)
	if value == "" {
		return "", &gate.Refusal{Kind: gate.Invalid, Message: "the form has no " + name}
	}
	return value, nil
}

func respond[Body any](w http.ResponseWriter, status int, body Body) error {
	encoded, err := json.Marshal(body)
	if err != nil {
		return err
	}
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_, _ = w.Write(append(encoded, '\n')) // It fails only if the caller has gone.
	return nil
}
