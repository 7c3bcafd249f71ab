package doctor

import (
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/webid"
)

// Status is how a check came out.
type Status string

// The outcomes.
const (
	Pass Status = "pass"
	// Warn marks what works here, and may not elsewhere.
	Warn Status = "warn"
	Fail Status = "fail"
	// Skip marks what could not be checked, or need not be.
	Skip Status = "skip"
)

// Remedy names a mend that this server can carry out for the owner.
type Remedy string

// The remedies.
const (
	// Claim adds the WebID to the key's kind 0.
	Claim Remedy = "claim"
	// Link adds the key to the profile.
	Link Remedy = "link"
	// Restore puts back the profile's shape and issuer.
	Restore Remedy = "restore"
	// Publish makes the profile readable by anyone.
	Publish Remedy = "publish"
)

// Check is one finding.
type Check struct {
	// ID is for programs, and Title for people.
	ID     string `json:"id"`
	Title  string `json:"title"`
	Status Status `json:"status"`
	Detail string `json:"detail,omitempty"`
	Mend   string `json:"mend,omitempty"`
	Remedy Remedy `json:"remedy,omitempty"`
}

// Advice is the mend without its Statement.
func (c Check) Advice() string { return statement.ReplaceAllString(c.Mend, "") }

// Statement is the Turtle that the mend asks for, or "".
func (c Check) Statement() string { return statement.FindString(c.Mend) }

var statement = regexp.MustCompile(`<\S+> <\S+> <\S+> \.`)

func (c Check) passed(detail string) Check { return c.with(Pass, detail, "") }

func (c Check) with(status Status, detail, mend string) Check {
	c.Status, c.Detail, c.Mend = status, detail, mend
	return c
}

func (c Check) remedied(by Remedy) Check {
	c.Remedy = by
	return c
}

// Finding is the checks on one thing: a link, a profile, a token or a server.
type Finding struct {
	Title string `json:"title"`
	// Key and WebID are the ends of a link. A finding may have one, or neither.
	Key   *didresolver.Key `json:"key,omitempty"`
	WebID webid.ID         `json:"webId,omitempty"`
	// Holds reports whether the key is accepted as the WebID. Claimed is the
	// direction from the key, and Returned the one from the profile.
	Holds    bool    `json:"holds,omitempty"`
	Claimed  bool    `json:"claimed,omitempty"`
	Returned bool    `json:"returned,omitempty"`
	Checks   []Check `json:"checks"`
}

// IsLink reports whether f has both ends.
func (f Finding) IsLink() bool { return f.Key != nil && f.WebID != "" }

// Status is the worst among the checks.
func (f Finding) Status() Status {
	for _, status := range []Status{Fail, Warn} {
		if slices.ContainsFunc(f.Checks, func(c Check) bool { return c.Status == status }) {
			return status
		}
	}
	return Pass
}

// Report is the outcome of an examination.
type Report struct {
	Status   Status    `json:"status"`
	Verdict  string    `json:"verdict"`
	Findings []Finding `json:"findings"`
}

// reportOn takes the verdicts for Pass, Warn and Fail.
func reportOn(findings []Finding, good, fair, bad string) *Report {
	var all Finding
	for _, f := range findings {
		all.Checks = append(all.Checks, f.Checks...)
	}
	return &Report{all.Status(), map[Status]string{Pass: good, Warn: fair, Fail: bad}[all.Status()], findings}
}

// sentence turns an error's text into one.
func sentence(text string) string {
	first, size := utf8.DecodeRuneInString(text)
	if size == 0 {
		return ""
	}
	return string(unicode.ToUpper(first)) + strings.TrimSuffix(text[size:], ".") + "."
}

// split parts a refusal of the form "cause; next step".
func split(refusal string) (cause, mend string) {
	if at := strings.LastIndex(refusal, "; "); at >= 0 {
		return sentence(refusal[:at]), sentence(refusal[at+2:])
	}
	return sentence(refusal), ""
}
