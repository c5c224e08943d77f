package rules

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/postern-authz/postern/authz"
)

// issue gives a principal a key, and returns its bearer and its secret.
func (f *fixture) issue(t *testing.T, to authz.Identity, spec string) (authz.Identity, string) {
	t.Helper()
	var secret string
	must(t, f.Owner.QueryRow(t.Context(), "SELECT id, secret FROM authz.create_credential($1, $2, 'key', $3)", to.Tenant, to.Principal, spec).
		Scan(&to.Credential, &secret))
	return to, secret
}

func TestCredentials(t *testing.T) {
	f := fleet(t)
	const reads = `{"permissions": ["miner:read"]}`
	t.Run("a secret stands for its identity and is stored nowhere", func(t *testing.T) {
		bearer, secret := f.issue(t, tom, reads)
		got, err := f.client.Authenticate(t.Context(), secret)
		must(t, err)
		prints(t, got, fmt.Sprint(bearer))
		f.expect(t, owner, `SELECT count(*) > 10, bool_or(strpos(query_to_xml(format('SELECT t::text FROM %s t', oid::regclass), true, false, '')::text, '`+secret[4:]+`') > 0)
			FROM pg_class WHERE relnamespace = 'authz'::regnamespace AND relkind = 'r'`, "t|f")
	})
	t.Run("every bad secret gets the same error and is not marked as used", func(t *testing.T) {
		revoked, revokedSecret := f.issue(t, tom, reads)
		expired, expiredSecret := f.issue(t, tom, reads)
		disabled, disabledSecret := f.issue(t, user("1", "gone"), reads)
		f.do(t, owner, fmt.Sprintf("SELECT authz.revoke_credential('1', '%s'), authz.expire_credential('1', '%s', now()), authz.disable_principal('1', 'user:gone')",
			revoked.Credential, expired.Credential))
		for _, secret := range []string{"", "\x00", revoked.Credential, revokedSecret, expiredSecret, disabledSecret} {
			_, err := f.client.Authenticate(t.Context(), secret)
			prints(t, err, authz.ErrBadCredential.Error())
		}
		f.expect(t, revoked, minerIDs, "")
		f.expect(t, owner, fmt.Sprintf("SELECT count(*), count(last_used_at) FROM authz.credentials WHERE id IN ('%s', '%s', '%s')",
			revoked.Credential, expired.Credential, disabled.Credential), "3|0")
	})
	t.Run("use is recorded, but not by a write each time", func(t *testing.T) {
		bearer, secret := f.issue(t, tom, reads)
		var versions []string
		for range 2 {
			_, err := f.client.Authenticate(t.Context(), secret)
			must(t, err)
			versions = append(versions, f.do(t, owner, "SELECT xmin FROM authz.credentials WHERE last_used_at IS NOT NULL AND id = '"+bearer.Credential+"'"))
		}
		prints(t, versions[0] != "" && versions[0] == versions[1], "true")
	})
	t.Run("a key never exceeds its principal", func(t *testing.T) {
		f.do(t, owner, "SELECT authz.assign('1', 'user:kim', 'viewer', 'site:12')")
		bearer, _ := f.issue(t, user("1", "kim"), `{"permissions": ["miner:*"]}`)
		f.expect(t, bearer, "SELECT id, authz.can('miner:update', 'miner:2') FROM miners", "2|f")
		f.do(t, owner, "SELECT authz.revoke('1', 'user:kim', 'viewer', 'site:12')")
		f.expect(t, bearer, minerIDs, "")
	})
	t.Run("a denial names its limit, item by item", func(t *testing.T) {
		bearer, _ := f.issue(t, ana, `{"permissions": ["miner:read", "miner:update", "site:read"], "limits": [
			{"permissions": ["miner:update"], "within": ["region:1"], "max": {"class": 2}},
			{"permissions": ["miner:read"], "match": {"tag": ["rack1-*", "lab-??"]}}, {"permissions": ["site:*"], "when": ["alarmed"]}]}`)
		var questions []authz.Question
		for _, question := range []string{
			"miner:update miner:1", "miner:update miner:2", "miner:update miner:4", "miner:read miner:3", "miner:read site:11", "site:read site:11", "miner:delete miner:1",
		} {
			permission, scope, _ := strings.Cut(question, " ")
			questions = append(questions, authz.Question{Permission: permission, Scope: scope})
		}
		decisions, err := f.client.CheckBatch(as(t, bearer), questions)
		must(t, err)
		prints(t, decisions, "[{true } {false limits[0].max.class} {false limits[0].within} {false limits[1].match.tag} "+
			"{false limits[1].match.tag} {false limits[2].when.alarmed} {false credential}]")
		prints(t, f.client.Require(as(t, bearer), "miner:update", "miner:2"), `permission denied: miner:update at "miner:2", blocked by limits[0].max.class`)
		f.expect(t, bearer, minerIDs, "1,2")
		f.expect(t, bearer, "SELECT id FROM sites", "")
		f.expect(t, bearer, "UPDATE miners SET security_class = 3", denied)
	})
	t.Run("one of a limit's alternatives is enough", func(t *testing.T) {
		f.do(t, owner, "SELECT authz.create_scope('1', 'report:r', 'site:11')")
		bearer, _ := f.issue(t, ana, `{"permissions": ["miner:read"], "limits": [{"any": [{"within": ["miner:4", "report:r"]}, {"match": {"tag": ["lab-??"]}}]}]}`)
		f.expect(t, bearer, minerIDs, "2,4")
		prints(t, f.client.Require(as(t, bearer), "miner:read", "miner:1"), `permission denied: miner:read at "miner:1", blocked by limits[0].any`)
		f.do(t, owner, "UPDATE miners SET id = 44 WHERE id = 4")
		f.expect(t, bearer, minerIDs, "2,44")
		f.expect(t, owner, "SELECT spec #>> '{limits,0,any,0,within,0}' FROM authz.list_credentials('1') WHERE id = '"+bearer.Credential+"'", "miner:44")
	})
	t.Run("a bad spec is refused at creation", func(t *testing.T) {
		limit := func(part string) string { return `{"permissions": ["miner:read"], "limits": [` + part + `]}` }
		for spec, want := range map[string]string{
			`[]`: "AZ002: a mapping", `{}`: `AZ002: "permissions"`, `{"permissions": ["*"]}`: `AZ002: lone "*"`,
			`{"permissions": ["miner:fly"]}`: `AZ009: "miner:fly"`, `{"permissions": [], "limit": []}`: `AZ002: "limit"`,
			limit(`null`): "AZ002", limit(`{"permissions": ["miner:fly"]}`): "AZ009", limit(`{"match": {"colour": ["x"]}}`): `AZ002: "colour"`,
			limit(`{"match": {"tag": "x"}}`): "AZ002: a list", limit(`{"max": {"tag": 1}}`): "AZ002: numeric", limit(`{"max": {"class": "1"}}`): "AZ002: a number",
			limit(`{"when": ["sunny"]}`): `AZ002: "sunny"`, limit(`{"within": ["site:21"]}`): "AZ003", limit(`{"within": [null]}`): "AZ002",
			limit(`{"any": []}`): "AZ002: at least one", limit(`{"any": {}}`): "AZ002: a list", limit(`{"any": [{"any": [{}]}]}`): `AZ002: "any"`,
			limit(`{"any": [{"permissions": []}]}`): `AZ002: "permissions"`, limit(`{"any": [{"within": ["site:21"]}]}`): "AZ003",
			limit(strings.Repeat(`{"any": [{}, {}]}, `, 7) + `{}`): "AZ008: limit of 64", `{"permissions": [], "level": -1}`: "AZ002: level",
		} {
			f.expect(t, owner, "SELECT authz.create_credential('1', 'user:ana', 'key', '"+spec+"')", "error "+want)
		}
	})
}

func TestGlobsAreAnchoredAndIgnoreCaseAndOnlyStarAndQuestionMarkAreSpecial(t *testing.T) {
	f := fleet(t)
	for _, c := range []struct{ glob, matching, other string }{
		{"rack-*", "RACK-", "xrack-1"}, {"lab-??", "lab-é1", "lab-012"}, {"50%", "50%", "500"}, {"a_c", "A_C", "abc"}, {`a\*`, `a\b`, "a*"},
		{`\d`, `\d`, "1"}, {"a.c", "a.c", "abc"}, {"[ab]", "[ab]", "a"}, {"a|b", "a|b", "a"}, {"(?i)x+$", "(_i)x+$", "x"}, {"a{2}", "a{2}", "aa"},
		{"one", "one", "one\ntwo"}, {"a*b", "a\nb", "a\nb\n"}, {"", "", "x"}, {"***=x", "=x", "x"},
	} {
		glob, err := json.Marshal(c.glob)
		must(t, err)
		bearer, _ := f.issue(t, ana, `{"permissions": ["miner:read"], "limits": [{"match": {"tag": [`+string(glob)+`]}}]}`)
		_, err = f.Owner.Exec(t.Context(), "UPDATE miners SET tag = CASE id WHEN 1 THEN $1 WHEN 2 THEN $2 END", c.matching, c.other)
		must(t, err)
		t.Run(c.glob, func(t *testing.T) {
			f.expect(t, bearer, minerIDs, "1")
			f.expect(t, bearer, "SELECT authz.can('miner:read', 'miner:' || n) FROM generate_series(1, 3) AS n", "t,f,f")
		})
	}
}
