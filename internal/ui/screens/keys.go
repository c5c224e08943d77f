package screens

import (
	"encoding/json"
	"errors"

	"github.com/postern-authz/postern/authz"
	"github.com/postern-authz/postern/db"
	"github.com/postern-authz/postern/internal/ui/wording"
)

var keysView = View{
	Name: "keys", Label: "API keys", Shown: mayAny("inspect", "manage_credentials"), Show: listKeys, actions: map[string]action{"revoke": revokeKey},
}

type keysPage struct {
	Frame
	Keys List[keyRow]
}

type keyRow struct {
	db.PageOfKeysRow
	Spec authz.CredentialSpec
}

func listKeys(v *Visit) (Page, error) {
	found, err := v.search(v.Typed("q"))
	if err != nil {
		return nil, err
	}
	rows, err := v.console.queries.PageOfKeys(v.Context(), db.PageOfKeysParams{
		Tenant: v.Tenant, Principal: v.Param("who"), Search: v.Typed("q"), Found: found, Ended: v.Param("ended") != "",
		After: v.Param("after"), PageSize: PageSize + 1,
	})
	keys := make([]keyRow, len(rows))
	for i, row := range rows {
		keys[i].PageOfKeysRow = row
		err = errors.Join(err, json.Unmarshal(row.Spec, &keys[i].Spec))
	}
	return keysPage{v.Frame("keys", "API keys"), Paged(v, "after", keys, func(key keyRow) string { return key.ID })}, err
}

// Describe puts a key's limit into words.
func (p keysPage) Describe(limit authz.Limit) []Said { return p.Say(wording.Limit(limit)) }

func revokeKey(v *Visit) (change, error) {
	id := v.posted("id")
	return change{
		deed: wording.Say("revoke the API key %", wording.Text(wording.ShortID(id))), needs: "manage_credentials", done: "ended",
		apply: func(s store) error { return s.admin.RevokeCredential(v.Context(), v.Tenant, id) },
	}, nil
}
