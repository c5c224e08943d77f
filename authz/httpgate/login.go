package httpgate

import (
	"cmp"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"unicode"
)

const returnParameter = "return_to"

// ReturnTo gives a login handler the address to go back to, from the query or
// form value "return_to". Anyone can forge that value, so the result is "/"
// unless it is a path on this site.
func ReturnTo(r *http.Request) string { return localAddress(r.FormValue(returnParameter)) }

func localAddress(address string) string {
	parsed, err := url.Parse(address)
	if err != nil || !isLocal(address) || !isLocal(parsed.Path) {
		return "/"
	}
	return address
}

// isLocal allows for browsers, which read a backslash as a slash, and drop tabs and line breaks.
func isLocal(path string) bool {
	isUnsafe := func(r rune) bool { return r == '\\' || unicode.IsControl(r) }
	return strings.HasPrefix(path, "/") && !strings.HasPrefix(path, "//") && !strings.ContainsFunc(path, isUnsafe)
}

// redirectToLogin leaves alone a program, which wants a 401, and a form post, which could not come back.
func (g *Gate) redirectToLogin(w http.ResponseWriter, r *http.Request) bool {
	isRead := r.Method == http.MethodGet || r.Method == http.MethodHead
	if g.config.LoginURL == "" || !isRead || !strings.Contains(r.Header.Get("Accept"), "text/html") {
		return false
	}
	// RequestURI keeps the prefix that http.StripPrefix takes from the URL.
	location, err := g.loginURL(localAddress(cmp.Or(r.RequestURI, r.URL.RequestURI())))
	if err != nil {
		return false
	}
	http.Redirect(w, r, location, http.StatusSeeOther)
	return true
}

func (g *Gate) loginURL(returnTo string) (string, error) {
	login, err := url.Parse(g.config.LoginURL)
	if err != nil {
		return "", fmt.Errorf("the LoginURL is malformed: %w", err)
	}
	query := login.Query()
	query.Set(returnParameter, returnTo)
	login.RawQuery = query.Encode()
	return login.String(), nil
}
