package console_test

import (
	"bytes"
	"context"
	"errors"
	"log/slog"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/require"

	"github.com/postern-authz/postern/authz"
	"github.com/postern-authz/postern/authz/console"
)

func TestOnlyASignedInCallerOnThisSiteChangesAnything(t *testing.T) {
	s := newSite(t, console.Config{})
	const assign = "do=assign&form=assign&who=bo&role=admin&new=user:bo"
	before := s.changes()
	for name, c := range map[string]struct {
		ctx     context.Context
		headers []string
		status  int
	}{
		"no identity":    {t.Context(), nil, 401},
		"anyone":         {authz.WithIdentity(t.Context(), authz.Identity{Tenant: "1", Principal: "anyone"}), nil, 401},
		"across tenants": {authz.AcrossTenants(s.as("ana")), nil, 403},
		"another tenant": {authz.WithIdentity(t.Context(), authz.Identity{Tenant: "2", Principal: "user:ana"}), nil, 403},
		"no rights":      {s.as("p1"), nil, 403},
		"another site":   {s.as("ana"), []string{"Sec-Fetch-Site", "cross-site"}, 403},
		"a sibling site": {s.as("ana"), []string{"Sec-Fetch-Site", "same-site"}, 403},
		"an old browser": {s.as("ana"), []string{"Origin", "https://elsewhere.test"}, 403},
	} {
		response := s.send(c.ctx, "?view=scopes&tenant=1", assign, c.headers...)
		require.Equal(t, c.status, response.Code, name)
		require.Regexp(t, `^default-src 'none'; style-src 'sha256-[^']+'; .*frame-ancestors 'none'$`, response.Header().Get("Content-Security-Policy"))
	}
	s.want(200, "ana", "?view=scopes&"+assign, "")
	require.Equal(t, before, s.changes())

	response := s.send(s.as("ana"), "?view=scopes", assign, "Sec-Fetch-Site", "same-origin")
	require.Regexp(t, `^\?view=scopes&done=assigned&sent=\w+$`, response.Header().Get("Location"))
	require.Equal(t, before+1, s.changes())
}

func TestEachCallerReachesOnlyWhatTheGuardsAllow(t *testing.T) {
	s := newSite(t, console.Config{})
	everything := []string{
		"me", "keys&who=user:p1", "groups", "person&who=group:all", "scopes", "scopes&at=folder:top", "roles",
		"people", "scopes&at=folder:other", "scopes&at=folder:shut", "scopes&kind=doc", "role", "keys", "key", "why", "audit",
	}
	for user, allowed := range map[string][]string{
		"ana": everything, "p1": everything[:2], "gil": {"me", "groups", "person&who=group:all"}, "sam": {"me", "scopes", "scopes&at=folder:top", "roles"},
	} {
		for _, view := range everything {
			page := s.want(map[bool]int{true: 200, false: 403}[slices.Contains(allowed, view)], user, "?view="+view, "")
			require.NotContains(t, page, "stranger")
			// Whatever a page offers works.
			for _, link := range found(page, `href="(\?[^"]*)"`)[:min(8, strings.Count(page, `href="?`))] {
				if user != "ana" {
					s.want(200, user, link, "")
				}
			}
		}
	}
	s.want(404, "ana", "?view=scopes&at=folder:theirs", "")
	s.want(403, "sam", "?view=scopes&at=folder:theirs", "")
	require.NotContains(t, s.want(200, "gil", "?view=person&who=user:ana", ""), "admin")
	scopes, _ := s.walk("sam", "?view=scopes&q=t", `<bdi>(folder:\w+)</bdi>`)
	require.Equal(t, []string{"folder:top"}, scopes)
}

func TestTheConsolesQueriesRefuseNoIdentityAndAnotherTenantsKey(t *testing.T) {
	s := newSite(t, console.Config{})
	for _, call := range []string{
		"_offers($1, NULL)", "_status_for_reader($1, 'user:ana')", "_list_principals($1, '{user:}', '', NULL, '', 9)",
		"_list_holdings($1, 'user:ana', 0, 9)", "_list_memberships($1, '', 'user:ana', '', 9)", "_list_memberships($1, 'group:strangers', NULL, '', 9)",
		"_list_scopes($1, NULL, '', '', NULL, '', 9)", "_list_grants($1, '{admin}', '', 9)", "_list_audit($1, NULL, NULL, NULL, NULL, 9, 9)",
		"_who_can($1, 'doc:read', NULL, false, '', 9)", "_tell_audit($1, 'user:ana', true, NULL, NULL, NULL, 9, 9)",
		"_list_keys($1, NULL, '', NULL, false, '', 9)", "_list_role_holders($1, 'x', 0, 9)", "_principals_called($1, '{user:}', 'stranger')",
		"_list_access($1, 'user:p1', NULL, 0, 9)", "_unusable($1, 'user:p1', '{doc:read}', NULL, NULL)", "_left_out($1, 'doc:read', NULL, '{group:all}')",
		"_begin_form($1, 'f', 'authz:assign', NULL, NULL, 'user:p1', NULL, NULL)",
	} {
		_, err := s.client.DB().Exec(s.as("ana"), "SELECT authz."+call, "1")
		require.NoError(t, err, call)
		_, err = s.client.DB().Exec(s.as("ana"), "SELECT authz."+call, "2")
		require.ErrorIs(t, err, authz.ErrDenied, call)
		_, err = s.App.Exec(t.Context(), "SELECT authz."+call, "1")
		require.ErrorIs(t, authz.Classify(err), authz.ErrDenied, call)
	}
	// Another transaction began this form.
	_, err := s.client.DB().Exec(s.as("ana"), "SELECT authz._end_form('1', 'f', NULL, '')")
	require.ErrorIs(t, err, authz.ErrDenied)
	_, err = s.client.DB().Exec(s.as("ana"),
		"SELECT authz._begin_form('1', 'g', 'authz:assign', NULL, NULL, 'user:p1', NULL, NULL), authz._end_form('1', 'g', NULL, '?')")
	require.NoError(t, err)
	const recall = "SELECT FROM authz._sent_form('1', 'g')"
	require.NoError(t, s.client.DB().QueryRow(s.as("ana"), recall).Scan())
	require.ErrorIs(t, s.client.DB().QueryRow(s.as("gil"), recall).Scan(), pgx.ErrNoRows)
	require.ErrorIs(t, s.client.DB().QueryRow(authz.WithIdentity(t.Context(), authz.Identity{Tenant: "2", Principal: "user:ana"}), recall).Scan(), pgx.ErrNoRows)
	require.ErrorIs(t, s.App.QueryRow(t.Context(), recall).Scan(), pgx.ErrNoRows)

	var elsewhere, unnamed []string
	require.NoError(t, s.client.DB().QueryRow(s.as("ana"), "SELECT authz._abilities('2')").Scan(&elsewhere))
	require.NoError(t, s.App.QueryRow(t.Context(), "SELECT authz._abilities('1')").Scan(&unnamed))
	require.Empty(t, slices.Concat(elsewhere, unnamed))
}

func TestEveryListIsPagedAndWhole(t *testing.T) {
	s := newSite(t, console.Config{})
	s.exec(`SELECT authz.assign('1', 'user:many', 'reader', 'folder:f' || n), authz.add_member('1', 'user:joiner', 'group:g' || n),
		authz.create_credential('1', 'user:ana', 'k' || n, '{"permissions": []}') FROM generate_series(1, 60) AS n`)
	const people = `<small><bdi>(user:p\d+)</bdi>`
	for query, pattern := range map[string]string{
		"people": people, "people&q=P": people, "people&q=user:p": people, "person&who=group:all": people, "scopes": people, "why&permission=doc:read&at=doc:1": people,
		"groups": `<small><bdi>(group:g\d+)`, "person&who=user:joiner": `<small><bdi>(group:g\d+)`, "person&who=user:many&places_after=99": `<bdi>(folder:f\d+)`,
		"person&who=user:many&after=999999": `class="lead"><a[^>]*><bdi>(folder:f\d+)`,
		"scopes&at=folder:top&after=999999": `<bdi>(folder:f\d+)`, "scopes&q=F&after=999999": `<bdi>(folder:f\d+)`,
		"scopes&at=folder:top&kind=doc": `<bdi>(doc:\d+)`, "keys": `<bdi>(k\d+)`, "audit&kind=credential": `<bdi>(k\d+)`, "audit&who=group:all": `<bdi>(p\d+)`,
		"audit&who=many": `<bdi>(folder:f\d+)`,
	} {
		matches, pages := s.walk("ana", "?view="+query, pattern)
		require.Len(t, matches, 60, query)
		slices.Sort(matches)
		require.Len(t, slices.Compact(matches), 60, query)
		require.Greater(t, pages, 2, query)
	}

	s.exec("SELECT authz.create_role('1', 'r' || n, '{}') FROM generate_series(10, 20) AS n")
	first := s.want(200, "ana", "?view=roles", "")
	rest := s.want(200, "ana", found(first, `href="([^"]*)">More roles`)[0], "")
	require.Len(t, found(first+rest, `"upright">([^<]+)`), 14)

	// A filter by kind that has to look far back takes more than one page to find its entry. A history does not.
	s.exec(`INSERT INTO authz.audit_log (tenant, action, database_role) SELECT '1', 'denied', 'app' FROM generate_series(1, 30000)`)
	matches, pages := s.walk("ana", "?view=audit&kind=role", `<bdi>(r10)`)
	require.Len(t, matches, 1)
	require.Equal(t, 2, pages)
	matches, pages = s.walk("ana", "?view=audit&who=gil", `<bdi>(organizer)`)
	require.Len(t, matches, 1)
	require.Equal(t, 1, pages)
}

func TestNamesAndKeysStayText(t *testing.T) {
	s := newSite(t, console.Config{Title: hostile, Names: func(context.Context, []string) (map[string]string, error) {
		return map[string]string{"user:ana": hostile, "": hostile}, nil
	}})
	s.exec("INSERT INTO folders VALUES ($1, 1, NULL)", hostile)
	text := url.QueryEscape(hostile)
	s.want(303, "ana", "?view=role", "do=save&permission=doc:read&name="+text)
	s.want(303, "ana", "?view=scopes&at=folder:"+text, "do=assign&who=user:"+text+"&new=user:"+text+"&role="+text)
	s.want(303, "ana", "?view=groups", "do=create&member=user:"+text+"&group="+text)
	pages := []string{s.want(200, "ana", "?view=key", "do=create&permission=doc:read&who=user:"+text+"&name="+text+"&within=folder:"+text)}
	for _, query := range []string{
		"people&q=" + text, "groups", "person&who=user:" + text, "scopes&at=folder:" + text, "roles", "role&name=" + text, "keys", "audit",
		"why&permission=doc:read&who=user:" + text + "&at=folder:" + text,
	} {
		pages = append(pages, s.want(200, "ana", "?view="+query, ""))
	}
	for _, page := range append(pages, s.want(409, "ana", "?view=role", "do=save&form=role&name="+text)) {
		require.NotContains(t, page, "<img")
		require.NotContains(t, page, "%!")
		require.Greater(t, strings.Count(page, "&lt;img"), 3)
	}
	for _, query := range []string{"people&q=%00", "person&who=user:%ff", "person&who=nobody", "audit&since=soon", "keys&who=%00", "why&permission=doc:eat"} {
		s.want(422, "ana", "?view="+query, "")
	}
}

func TestAChangeThatIsRefusedComesBackWithItsReasonAndItsInput(t *testing.T) {
	s := newSite(t, console.Config{})
	page := s.want(403, "sam", "?view=scopes&at=folder:top", "do=assign&form=assign&who=user:bo&new=user:bo&role=admin&expires=2099-01-31")
	require.Regexp(t, `(?s)value="assign"><p class="refusal"[^>]*>Not allowed: you do not hold .*value="user:bo".*"admin" selected.*value="2099-01-31"`, page)

	before := s.changes()
	require.Contains(t, s.want(409, "ana", "?view=scopes", "do=date&form=assignment+0&who=user:gone&role=admin"), "no longer assigned")
	require.Contains(t, s.want(409, "ana", "?view=scopes", "do=assign&form=assign&who=user:gil&role=organizer"), "already")
	require.Contains(t, s.want(409, "ana", "?view=person&who=user:p1", "do=remove&member=user:p1&group=group:all"), "because a row of")
	require.Contains(t, s.want(409, "ana", "?view=groups", "do=create&member=gil&group=all"), "already")
	require.Contains(t, s.want(422, "ana", "?view=scopes", "do=assign&who=Jane+Smith&role=reader"), "Nobody is called")
	require.Equal(t, before, s.changes())

	page = s.want(200, "ana", "?view=person&who=user:p1", "")
	require.Equal(t, []string{"seats", "teams"}, found(page, `From a table: (\w+)`))
	require.NotContains(t, page, "Revoke")

	s.open("ana", "scopes&at=folder:shut").submit(`value="date"`, "do=date&expires=2099-01-31").agree().says(200, "The expiry is saved.")
	require.Contains(t, s.want(200, "ana", "?view=scopes&at=folder:shut", ""), "Replaces roles from above")
}

func TestAChangeDoesJustWhatItSaysAndSaysSo(t *testing.T) {
	s := newSite(t, console.Config{})
	s.exec("SELECT authz.assign('1', 'user:bo', 'admin', 'folder:other'), authz.assign('1', 'user:bo', 'reader', expires_at => '2099-01-31 15:30Z')")
	s.want(303, "ana", "?view=scopes", "do=date&who=user:bo&role=reader&expires=2099-01-31")
	require.Contains(t, s.want(200, "ana", "?view=person&who=user:bo", ""), "Until 31 Jan 2099, 15:30 UTC")

	s.open("bo", "scopes&at=folder:other").submit(`value="revoke"`, "do=revoke").agree().says(200, "The role is revoked.", "Loses")
}

func TestASecretIsShownOnceAndKeptNowhere(t *testing.T) {
	var log bytes.Buffer
	s := newSite(t, console.Config{Logger: slog.New(slog.NewTextHandler(&log, nil)), Names: func(context.Context, []string) (map[string]string, error) {
		return nil, errors.New("the directory is down")
	}})
	response := s.send(s.as("ana"), "?view=key", "do=create&name=ci&who=user:ana&permission=authz:inspect")
	secrets := found(response.Body.String(), `(pst_\w+)`)
	require.Len(t, secrets, 1)
	require.Equal(t, "no-store", response.Header().Get("Cache-Control"))
	require.Contains(t, log.String(), "the directory is down")
	require.NotContains(t, log.String()+s.want(200, "ana", "?view=keys", "")+s.want(200, "ana", "?view=audit", ""), "pst_")

	bearer, err := s.client.Authenticate(t.Context(), secrets[0])
	require.NoError(t, err)
	require.Equal(t, 200, s.send(authz.WithIdentity(t.Context(), bearer), "?view=people", "").Code)
	require.Equal(t, 403, s.send(authz.WithIdentity(t.Context(), bearer), "?view=scopes", "do=assign&who=gil&role=reader").Code)

	s.App.Close()
	require.NotContains(t, s.want(500, "ana", "?view=keys", ""), "pool")
	require.Contains(t, log.String(), "closed pool")
}

func TestTheApplicationSuppliesNamesAndColours(t *testing.T) {
	names := map[string]string{"user:1": "Jo Bell", "user:2": "Jo Bell", "user:3": "Jo", "doc:61": "Jottings", "folder:theirs": "Joint"}
	s := newSite(t, console.Config{
		Light: console.Palette{Accent: "#ffcc00"},
		Names: func(context.Context, []string) (map[string]string, error) { return names, nil },
		Search: func(_ context.Context, text string) (references []string, _ error) {
			for reference, name := range names {
				if strings.HasPrefix(name, text) {
					references = append(references, reference)
				}
			}
			return references, nil
		},
	})
	require.Contains(t, s.send(s.as("ana"), "", "").Body.String(), "--accent:#ffcc00;--on-accent:#000;")
	require.Equal(t, []string{"Jo Bell", "Jo Bell", "Jo"}, found(s.want(200, "ana", "?view=people&q=Jo", ""), `<bdi>(Jo[^<]*)`))
	require.Equal(t, []string{"Jottings"}, found(s.want(200, "ana", "?view=scopes&q=Jo", ""), `<bdi>(Jo[^<]*)`))
	require.Empty(t, found(s.want(200, "sam", "?view=scopes&q=Jo", ""), `<bdi>(Jo[^<]*)`))

	require.Contains(t, s.want(422, "ana", "?view=scopes", "do=assign&role=reader&who=Jo+Bell"), "Choose Jo Bell, user:2")
	require.Contains(t, s.want(422, "ana", "?view=scopes", "do=assign&role=reader&who=Flo"), "Nobody is called")
	s.want(303, "ana", "?view=scopes", "do=assign&role=reader&who=Jo")
	require.Contains(t, s.want(200, "ana", "?view=person&who=user:3", ""), "reader")

	_, err := console.New(s.client, console.Config{Dark: console.Palette{Text: "red;}body{display:none"}})
	require.ErrorIs(t, err, authz.ErrInvalid)
}
