package main

import (
	"html/template"
	"net/http"

	"github.com/postern-authz/postern/authz"
)

var loginPage = template.Must(template.New("").Parse(`<!doctype html>
<html lang="en">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="color-scheme" content="light dark">
<title>Fleet</title>
<h1>Open the console as</h1>
<form method="post">
{{range $user, $tenant := .}}<p><button name="user" value="{{$user}}">{{$user}}, of tenant {{$tenant}}</button>
{{end}}</form>
`))

// withConsole adds the console to the API, behind a login that stands in for a real one: it believes whatever it is told.
func withConsole(api, console http.Handler) http.Handler {
	mux := http.NewServeMux()
	mux.Handle("/", api)
	mux.HandleFunc("GET /login", func(w http.ResponseWriter, _ *http.Request) { _ = loginPage.Execute(w, tenantOf) })
	mux.HandleFunc("POST /login", func(w http.ResponseWriter, r *http.Request) {
		http.SetCookie(w, &http.Cookie{Name: "fleet_user", Value: r.FormValue("user"), HttpOnly: true, SameSite: http.SameSiteLaxMode})
		http.Redirect(w, r, "/console", http.StatusSeeOther)
	})
	mux.HandleFunc("/console", func(w http.ResponseWriter, r *http.Request) {
		cookie, err := r.Cookie("fleet_user")
		if err != nil || tenantOf[cookie.Value] == "" {
			http.Redirect(w, r, "/login", http.StatusSeeOther)
			return
		}
		console.ServeHTTP(w, r.WithContext(authz.WithIdentity(r.Context(), authz.Identity{Tenant: tenantOf[cookie.Value], Principal: "user:" + cookie.Value})))
	})
	return mux
}
