package main

import (
	"errors"
	"html/template"
	"net/http"
)

// Every address is relative, so a proxy may serve the pages under any path.
var homePage = template.Must(template.New("").Parse(`<!doctype html>
<html lang="en">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="color-scheme" content="light dark">
<title>Tracker</title>
<h1>Tracker</h1>
{{if .User.ID}}
<form method="post" action="switch">{{range .Orgs}}<p><button name="org" value="{{.ID}}">Manage access in {{.Name}}</button>{{end}}</form>
<form method="post" action="sign-out"><button>Sign out {{.User.Email}}</button></form>
{{else}}
<form method="post" action="sign-in">
<p><label>Email <input name="email" required></label>
<p><label>Password <input name="password" type="password" required></label>
<p><button>Sign in</button>
</form>
{{end}}
`))

const errSignedOut = refusal(http.StatusUnauthorized)

func (s *server) home(w http.ResponseWriter, r *http.Request) error {
	var page struct {
		User User
		Orgs []Org
	}
	var err error
	if page.User, err = s.authenticate(r.WithContext(asService(r.Context(), "accounts"))); err == nil {
		err = s.db.WithContext(asUserEverywhere(r.Context(), page.User.ID)).Order("id").Find(&page.Orgs).Error
	}
	if err != nil && !errors.Is(err, errSignedOut) {
		return err
	}
	return homePage.Execute(w, page)
}

func (s *server) signIn(w http.ResponseWriter, r *http.Request) error {
	session, err := s.startSession(asService(r.Context(), "accounts"), login{Email: r.PostFormValue("email"), Password: r.PostFormValue("password")})
	if err != nil {
		return err
	}
	setCookie(w, "session", session.Token)
	return seeHome(w, nil)
}

func (s *server) signOut(w http.ResponseWriter, r *http.Request) error {
	setCookie(w, "session", "")
	return seeHome(w, s.db.WithContext(asService(r.Context(), "accounts")).Delete(&Session{}, "token = ?", cookie(r, "session")).Error)
}

// switchOrg believes the form, since a user who names another organization holds no role there.
func switchOrg(w http.ResponseWriter, r *http.Request) error {
	setCookie(w, "org", r.PostFormValue("org"))
	return seeOther(w, "access")
}

// seeHome sends the browser to the first page, unless something has failed.
func seeHome(w http.ResponseWriter, err error) error {
	if err != nil && !errors.Is(err, errSignedOut) {
		return err
	}
	return seeOther(w, "./")
}

func seeOther(w http.ResponseWriter, location string) error {
	w.Header().Set("Location", location)
	w.WriteHeader(http.StatusSeeOther)
	return nil
}

func setCookie(w http.ResponseWriter, name, value string) {
	http.SetCookie(w, &http.Cookie{Name: name, Value: value, Path: "/", HttpOnly: true, SameSite: http.SameSiteLaxMode})
}

func cookie(r *http.Request, name string) string {
	if found, err := r.Cookie(name); err == nil {
		return found.Value
	}
	return ""
}
