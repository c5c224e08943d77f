package screens

import (
	"bytes"
	"html/template"
	"io"
	"maps"
	"net/http"
	"slices"
	"time"
)

// Page is any struct that embeds a Frame. Its template is run on it.
type Page interface{ frame() Frame }

// Frame is what all pages have.
type Frame struct {
	*Visit
	Heading  string
	template string
	location string
}

func (f Frame) frame() Frame { return f }

// Frame starts a page.
func (v *Visit) Frame(template, heading string) Frame {
	return Frame{Visit: v, Heading: heading, template: template}
}

// goTo sends the browser on after a change, so that reloading does not make it again.
func (v *Visit) goTo(location string) Page { return Frame{Visit: v, location: location} }

// notices has what the parameter "done" can say. It is a code, so that no link can put words on a page.
var notices = map[string]string{
	"assigned": "The role is assigned.", "revoked": "The role is revoked.", "dated": "The expiry is saved.",
	"disabled": "Access is disabled.", "enabled": "Access is enabled again.",
	"added": "Added to the group.", "removed": "Removed from the group.",
	"saved": "The role is saved.", "deleted": "The role is deleted.", "ended": "The key is revoked.",
	"issued": "The key was made, and its secret cannot be shown a second time. If you did not copy it, revoke the key and make another.",
}

// Notice says what has just been done.
func (v *Visit) Notice() string {
	notice := notices[v.Param("done")]
	switch {
	case notice == "" || v.status != http.StatusOK || v.request.Method == http.MethodPost:
		return ""
	case v.Param("again") != "":
		return "This form had been sent already, so nothing more was done. The first time: " + notice
	}
	return notice
}

// Title is the console's.
func (v *Visit) Title() string { return v.console.config.Title }

// Home is the address of the application, if any.
func (v *Visit) Home() string { return v.console.config.Home }

// Style is the style sheet, whose hash is in the Content-Security-Policy.
func (v *Visit) Style() template.CSS { return v.console.theme.sheet }

func (v *Visit) render(w http.ResponseWriter, page Page) {
	frame := page.frame()
	if frame.location != "" {
		// http.Redirect would resolve it against a path that http.StripPrefix may have cut.
		w.Header().Set("Location", frame.location)
		w.WriteHeader(http.StatusSeeOther)
		return
	}
	v.names = map[string]string{}
	var err error
	if v.console.config.Names != nil || v.refused.Refusal != "" {
		// A rehearsal finds which names the page shows, and whether it has the form that was refused.
		err = v.console.templates.ExecuteTemplate(io.Discard, frame.template, page)
	}
	var body bytes.Buffer
	if err == nil {
		maps.Copy(v.names, v.namesOf(slices.Sorted(maps.Keys(v.names))))
		err = v.console.templates.ExecuteTemplate(&body, frame.template, page)
	}
	if err != nil {
		http.Error(w, v.explain(err).words, http.StatusInternalServerError)
		return
	}
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.WriteHeader(v.status)
	_, _ = body.WriteTo(w) // The browser has gone.
}

func moment(t time.Time) string { return t.UTC().Format("2 Jan 2006, 15:04 UTC") }
