package screens

import (
	"encoding/json"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/postern-authz/postern/authz"
	"github.com/postern-authz/postern/db"
	"github.com/postern-authz/postern/internal/ui/wording"
)

// The most that a spec can have.
const mostLimits, mostWays = 32, 64

var newKeyView = View{Name: "key", Under: "keys", Show: showKeyForm, actions: map[string]action{"create": createKey}}

type keyForm struct {
	Frame
	Offers  db.OffersRow
	Choices choices
	Limits  []limitFields
}

// limitFields is one limit of the form. It holds if any one of its ways does.
type limitFields struct {
	Number int
	// Binds picks the permissions that it binds.
	Binds choices
	// Ways has what the names of each way's fields start with.
	Ways []string
}

func showKeyForm(v *Visit) (page Page, err error) {
	if err := v.require("manage_credentials"); err != nil {
		return nil, err
	}
	p := keyForm{Frame: v.Frame("key", "New API key")}
	if p.Offers, err = v.offers(""); err != nil {
		return nil, err
	}
	// One's own key may list anything, since it never allows more than one holds at the time and place.
	permissions, err := v.permissions()
	if err != nil {
		return nil, err
	}
	rights := p.Offers.Rights
	for _, permission := range permissions {
		if permission.Namespace != "authz" {
			rights = append(rights, permission.Name)
		}
	}
	p.Choices, p.Limits = choices{v.Form("key"), "permission", groupChoices(permissions, rights, nil, nil)}, v.limitFields()
	for i := range p.Limits {
		p.Limits[i].Binds.Form, p.Limits[i].Binds.Groups = p.Choices.Form, p.Choices.Groups
	}
	return p, nil
}

// limitFields reads how many ways each limit has from the field "ways". The button "more" adds one to the limit that it
// numbers, which may be the next.
func (v *Visit) limitFields() (limits []limitFields) {
	counts := slices.Clone(v.request.PostForm["ways"])
	more, _ := strconv.Atoi(v.posted("more")) // Anything else adds nothing.
	if len(counts) == 0 || more > len(counts) {
		counts = append(counts, "0")
	}
	for i, text := range counts[:min(len(counts), mostLimits)] {
		limit := limitFields{Number: i + 1, Binds: choices{Field: fmt.Sprintf("%d/binds", i+1)}}
		count, _ := strconv.Atoi(text)
		if more == limit.Number {
			count++
		}
		for way := range min(max(count, 1), mostWays) {
			limit.Ways = append(limit.Ways, strings.TrimPrefix(fmt.Sprintf("%d/%d/", i+1, way+1), "1/1/"))
		}
		limits = append(limits, limit)
	}
	return limits
}

// NextLimit is the number of a limit that is added, or 0 if there is no room for one.
func (p keyForm) NextLimit() int { return (len(p.Limits) + 1) % (mostLimits + 1) }

// createKey answers with the secret itself, so that it is in no address and nothing has to keep it.
func createKey(v *Visit) (c change, err error) {
	if v.posted("more") != "" {
		return c, errShowAgain
	}
	key, err := v.postedKey()
	if err != nil {
		return c, err
	}
	var secret string
	c = change{
		deed:  wording.Say("create the API key % for %", wording.Text(key.Name), wording.Who(key.Principal)),
		needs: "manage_credentials", next: v.Link("keys", "who", key.Principal), done: "issued",
		apply: func(s store) (err error) {
			key.ID, secret, err = s.admin.CreateCredential(v.Context(), key)
			return err
		},
		page: func() Page {
			return struct {
				Frame
				Key    authz.Credential
				Secret string
			}{v.Frame("secret", "Your new API key"), key, secret}
		},
	}
	for _, limit := range key.Spec.Limits {
		for _, way := range append(limit.Any, limit) {
			c.pinned = append(c.pinned, way.Within...)
		}
	}
	c.doubts, err = v.doubtsAbout(key)
	return c, err
}

func (v *Visit) postedKey() (key authz.Credential, err error) {
	key = authz.Credential{Tenant: v.Tenant, Name: strings.TrimSpace(v.posted("name")), Spec: authz.CredentialSpec{Permissions: v.request.PostForm["permission"]}}
	if key.Name == "" {
		return key, Invalid("Give the key a name.")
	} else if len(key.Spec.Permissions) == 0 {
		return key, Invalid("Choose at least one permission.")
	}
	if level := strings.TrimSpace(v.posted("level")); level != "" {
		if key.Spec.Level, err = strconv.Atoi(level); err != nil || key.Spec.Level < 0 {
			return key, Invalid("The level must be a whole number, such as 30.")
		}
	}
	if key.ExpiresAt, err = v.postedExpiry(); err != nil {
		return key, err
	}
	if key.Spec.Limits, err = v.postedLimits(); err != nil {
		return key, err
	}
	key.Principal, err = v.readPrincipal("who", actingKind)
	return key, err
}

// postedLimits leaves out each way that is empty, which would hold everywhere.
func (v *Visit) postedLimits() (limits []authz.Limit, err error) {
	for _, fields := range v.limitFields() {
		var limit authz.Limit
		for _, prefix := range fields.Ways {
			way, err := v.postedWay(prefix)
			if err != nil {
				return nil, err
			} else if len(way.Within)+len(way.When)+len(way.Match)+len(way.Max) > 0 {
				limit.Any = append(limit.Any, way)
			}
		}
		binds := v.request.PostForm[fields.Binds.Field]
		switch len(limit.Any) {
		case 0:
			if len(binds) > 0 {
				return nil, Invalid("Limit %d names permissions, but does not limit them. Fill it in, or untick them.", fields.Number)
			}
			continue
		case 1:
			limit = limit.Any[0]
		}
		limit.Permissions = binds
		limits = append(limits, limit)
	}
	return limits, nil
}

var plainNumber = regexp.MustCompile(`^-?(0|[1-9]\d{0,29})(\.\d{1,30})?$`)

// postedWay reads the fields within, when, match.ATTRIBUTE and max.ATTRIBUTE that follow a prefix.
func (v *Visit) postedWay(prefix string) (authz.Limit, error) {
	way := authz.Limit{When: v.request.PostForm[prefix+"when"], Match: map[string][]string{}, Max: map[string]json.Number{}}
	for _, typed := range linesOf(v.posted(prefix + "within")) {
		scope, err := v.readScope(typed)
		if err != nil {
			return way, err
		} else if scope == "" {
			return way, Invalid("“%s” is everywhere, and so no limit. Name places within it.", typed)
		}
		way.Within = append(way.Within, scope)
	}
	for field := range v.request.PostForm {
		typed := strings.TrimSpace(v.posted(field))
		if attribute, ok := strings.CutPrefix(field, prefix+"match."); ok && typed != "" {
			way.Match[attribute] = linesOf(typed)
		} else if attribute, ok := strings.CutPrefix(field, prefix+"max."); ok && typed != "" {
			if way.Max[attribute] = json.Number(typed); !plainNumber.MatchString(typed) {
				return way, Invalid("The highest %s must be a number of up to 30 digits, such as 2 or 0.5.", attribute)
			}
		}
	}
	return way, nil
}

func linesOf(text string) (lines []string) {
	for line := range strings.Lines(text) {
		if line = strings.TrimSpace(line); line != "" {
			lines = append(lines, line)
		}
	}
	return lines
}
