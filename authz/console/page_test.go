package console_test

import (
	"context"
	"html"
	"net/http"
	"net/url"
	"regexp"
	"strings"

	"github.com/stretchr/testify/require"
)

// page is what someone has open, from which they send forms as a browser would.
type page struct {
	site
	ctx         context.Context
	query, body string
	status      int
}

func (s site) open(user, view string) page {
	return page{site: s, ctx: s.as(user)}.load("?view="+view, "")
}

func (p page) load(query, form string) page {
	response := p.send(p.ctx, query, form)
	if response.Code == http.StatusSeeOther {
		return p.load(response.Header().Get("Location"), "")
	}
	_, p.body, _ = strings.Cut(response.Body.String(), `<main id="main">`)
	p.query, p.status = query, response.Code
	return p
}

var (
	forms  = regexp.MustCompile(`(?s)<form.*?</form>`)
	fields = regexp.MustCompile(`<input type="(hidden|checkbox)" name="([^"]*)" value="([^"]*)"( checked)?>`)
	inline = regexp.MustCompile(`</?(a|b|i|bdi|code)\b[^>]*>`)
	tags   = regexp.MustCompile(`<[^>]*>`)
)

// submit sends the first form that holds a marker, with its hidden fields and ticked boxes. What is typed replaces those.
func (p page) submit(marker, typed string) page {
	p.t.Helper()
	for _, form := range forms.FindAllString(p.body, -1) {
		if !strings.Contains(form, marker) {
			continue
		}
		values, err := url.ParseQuery(typed)
		require.NoError(p.t, err)
		kept := url.Values{}
		for _, field := range fields.FindAllStringSubmatch(form, -1) {
			if name := html.UnescapeString(field[2]); !values.Has(name) && (field[1] == "hidden" || field[4] != "") {
				kept.Add(name, html.UnescapeString(field[3]))
			}
		}
		if !strings.Contains(form, `method="post"`) {
			return p.load("?"+kept.Encode()+"&"+typed, "")
		}
		return p.load(p.query, kept.Encode()+"&"+typed)
	}
	require.FailNow(p.t, "no such form", "%s in %s", marker, p.text())
	return p
}

func (p page) agree() page { p.t.Helper(); return p.submit("Yes, do it", "") }

func (p page) text() string {
	return strings.Join(strings.Fields(html.UnescapeString(tags.ReplaceAllString(inline.ReplaceAllString(p.body, ""), " "))), " ")
}

// says requires a status, and some texts in order. One that starts with ! must be nowhere.
func (p page) says(status int, texts ...string) page {
	p.t.Helper()
	whole := p.text()
	require.Equal(p.t, status, p.status, whole)
	rest := whole
	for _, text := range texts {
		if absent, ok := strings.CutPrefix(text, "!"); ok {
			require.NotContains(p.t, whole, absent)
			continue
		}
		var ok bool
		_, rest, ok = strings.Cut(rest, text)
		require.True(p.t, ok, "no %q, in that order, in: %s", text, whole)
	}
	return p
}
