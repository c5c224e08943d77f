package browser

import (
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/require"

	"github.com/postern-authz/postern/authz/authztest"
)

// startTracker runs the tracker example behind a reverse proxy, which serves it under a path of its own.
func startTracker(t *testing.T) (db *authztest.DB, address string) {
	db, program := authztest.New(t), filepath.Join(t.TempDir(), "tracker")
	built, err := exec.CommandContext(t.Context(), "go", "build", "-C", "../../examples/tracker", "-o", program, ".").CombinedOutput()
	require.NoError(t, err, string(built))
	free, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	require.NoError(t, free.Close())
	_, port, _ := strings.Cut(free.Addr().String(), ":")

	tracker := exec.CommandContext(t.Context(), program)
	tracker.Env = append(os.Environ(), "PORT="+port, "OWNER_URL="+db.Owner.Config().ConnString(), "APP_URL="+db.App.Config().ConnString())
	tracker.Stderr = t.Output()
	require.NoError(t, tracker.Start())
	t.Cleanup(func() { _ = tracker.Wait() })
	require.Eventually(t, func() bool {
		conn, err := net.Dial("tcp", free.Addr().String())
		return err == nil && conn.Close() == nil
	}, time.Minute, 50*time.Millisecond)

	proxy := httptest.NewServer(http.StripPrefix("/apps/tracker", &httputil.ReverseProxy{Rewrite: func(r *httputil.ProxyRequest) {
		r.SetURL(&url.URL{Scheme: "http", Host: free.Addr().String()})
	}}))
	t.Cleanup(proxy.Close)
	return db, proxy.URL + "/apps/tracker/"
}

func signUp(t *testing.T, address, name, org string) {
	body := fmt.Sprintf(`{"email": "%s@example.com", "password": "open sesame", "org": %q}`, name, org)
	response, err := http.Post(address+"signup", "application/json", strings.NewReader(body))
	require.NoError(t, err)
	defer response.Body.Close()
	require.NoError(t, json.NewDecoder(response.Body).Decode(&struct{}{}))
}

func (b tab) signIn(name string) {
	b.t.Helper()
	b.fill("Email", name+"@example.com", "Password", "open sesame")
	b.press("Sign in")
}

// another opens a second tab, which shares the first's cookies.
func (b tab) another(address string) tab {
	ctx, closeTab := chromedp.NewContext(b.ctx)
	b.t.Cleanup(closeTab)
	other := tab{b.t, ctx}
	other.visit(address)
	return other
}

func TestTheConsoleBehindALoginAndAProxy(t *testing.T) {
	db, address := startTracker(t)
	signUp(t, address, "ana", "Acme")
	signUp(t, address, "bo", "Borealis")
	signUp(t, address, "cy", "")
	_, err := db.Owner.Exec(t.Context(), `
		INSERT INTO memberships (org_id, user_id, role) VALUES (2, 1, 'admin'), (1, 3, 'member');
		INSERT INTO teams (org_id, name) VALUES (1, 'Core team'), (2, 'Core team');
		INSERT INTO projects (org_id, name, made_by) VALUES (1, 'Rocket', 1);
		INSERT INTO project_teams VALUES (1, 1);
		INSERT INTO team_members VALUES (1, 3);
		SELECT authz.create_role('1', 'auditor', '{authz:inspect}')`)
	require.NoError(t, err)
	count := func(query string) (n int) {
		require.NoError(t, db.Owner.QueryRow(t.Context(), "SELECT count(*) FROM authz."+query).Scan(&n))
		return n
	}

	b := openTab(t, address+"access")
	b.signIn("ana")
	b.press("Manage access in Acme", "cy@example.com")
	b.sees("member From a table: memberships", "Rocket contributor From a table: project_teams through Core team", "issue:write")
	b.seesNo("Revoke", "Remove")
	b.inspect("tracker-person")
	b.press("History")
	b.sees("gave Core team the role contributor at Rocket, through a change to project_teams. Through Core team")
	b.inspect("tracker-history")

	b.press("Places")
	b.fill("Who", "bo@example.com", "Role", "auditor")
	b.follow("Assign role", 422)
	b.sees("Nobody is called “bo@example.com”")
	b.fill("Who", "CY@example.com")
	other := b.another(address)
	other.press("Manage access in Borealis")
	b.toFront()
	b.follow("Assign role", 409)
	b.sees("That page was for another organization")
	require.Zero(t, count("assignments WHERE source = ''"))

	other.toFront()
	other.visit(address)
	other.press("Manage access in Acme", "Places")
	other.fill("Who", "cy@example.com", "Role", "auditor")
	other.press("Assign role")
	other.sees("cy@example.com everywhere", "Gains authz:inspect")
	other.inspect("tracker-effect")
	other.press("API keys", "New key")
	other.fill("Name", "ci")
	other.toggle("issue:read")
	other.press("Create key")
	other.do(chromedp.Reload())
	other.sees("sent already")
	require.Equal(t, 1, count("credentials"))

	other.press("Places")
	other.fill("Who", "cy@example.com", "Role", "admin")
	b.toFront()
	b.visit(address)
	b.press("Sign out")
	other.toFront()
	other.press("Assign role")
	other.sees("Password")
	require.Equal(t, 1, count("assignments WHERE source = ''"))

	// An auditor finds a colleague, a team and a project by name, whatever they may read in the tracker itself.
	other.signIn("cy")
	other.press("Manage access in Acme", "Why?")
	other.fill("Who", "Core team", "Permission", "issue:read", "Place", "rocket")
	other.press("Explain")
	other.sees("Core team does not have issue:read at Rocket", "only with the role member", "ana@example.com")
}
