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

// Status is the outcome of a check.
type Status string

// The outcomes.
const (
	Pass Status = "pass"
	// Warn marks what works here but may not work elsewhere. A Report also has it when a limit
	// kept something from being checked.
	Warn Status = "warn"
	Fail Status = "fail"
	// Skip marks what could not be checked, or need not be.
	Skip Status = "skip"
)

// Remedy names a fix that this server can apply for the owner.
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

// Check is the outcome of one test. Detail says what was found, and Mend how to fix it.
type Check struct {
	// ID is for programs, and Title for people.
	ID     string `json:"id"`
	Title  string `json:"title"`
	Status Status `json:"status"`
	Detail string `json:"detail,omitempty"`
	Mend   string `json:"mend,omitempty"`
	Remedy Remedy `json:"remedy,omitempty"`

	// limited reports that one of this server's limits kept the check from being made.
	limited bool
}

// Advice is Mend without its Statement.
func (c Check) Advice() string { return statement.ReplaceAllString(c.Mend, "") }

// Statement is the Turtle statement that Mend says to add, or "".
func (c Check) Statement() string { return statement.FindString(c.Mend) }

var statement = regexp.MustCompile(`<\S+> <\S+> <\S+> \.`)

func (c Check) passed(detail string) Check { return c.with(Pass, detail, "") }

func (c Check) with(status Status, detail, mend string) Check {
	c.Status, c.Detail, c.Mend = status, detail, mend
	return c
}

// unchecked is the outcome when one of this server's limits kept the check from being
// made. The reason names the flag that sets the limit, if there is one.
func (c Check) unchecked(reason string) Check {
	c.Remedy, c.limited = "", true
	return c.with(Skip, "This could not be checked. "+sentence(reason), "Nothing may be wrong. Try again in a moment.")
}

func (c Check) withRemedy(by Remedy) Check {
	c.Remedy = by
	return c
}

// Finding groups the checks on one thing: a link, a profile, a token or a server.
type Finding struct {
	Title string `json:"title"`
	// Key and WebID are the ends of a link. A finding may have one, or neither.
	Key   *didresolver.Key `json:"key,omitempty"`
	WebID webid.ID         `json:"webId,omitempty"`
	// Holds reports whether the key is accepted as the WebID. Claimed reports whether the key
	// names the WebID, and Returned whether the profile names the key.
	Holds    bool `json:"holds,omitempty"`
	Claimed  bool `json:"claimed,omitempty"`
	Returned bool `json:"returned,omitempty"`
	// Unchecked reports that a fetch limit kept part of the link from being checked, so
	// those of the three that are false may be wrong.
	Unchecked bool    `json:"unchecked,omitempty"`
	Checks    []Check `json:"checks"`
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

const uncheckedVerdict = "Some of this could not be checked. Try again in a moment."

// newReport gives findings the verdict for their worst status: good for Pass, fair for Warn
// and bad for Fail. If nothing failed but a limit kept something from being checked, it says
// that.
func newReport(findings []Finding, good, fair, bad string) *Report {
	var all Finding
	for _, f := range findings {
		all.Checks = append(all.Checks, f.Checks...)
	}
	if all.Status() != Fail && slices.ContainsFunc(all.Checks, func(c Check) bool { return c.limited }) {
		return &Report{Warn, uncheckedVerdict, findings}
	}
	return &Report{all.Status(), map[Status]string{Pass: good, Warn: fair, Fail: bad}[all.Status()], findings}
}

// sentence gives an error's text a capital letter and a full stop.
func sentence(text string) string {
	first, size := utf8.DecodeRuneInString(text)
	if size == 0 {
		return ""
	}
	return string(unicode.ToUpper(first)) + strings.TrimSuffix(text[size:], ".") + "."
}

// splitAdvice splits a message of the form "cause; next step" into two sentences.
func splitAdvice(refusal string) (cause, mend string) {
	if before, after, found := strings.CutLast(refusal, "; "); found {
		return sentence(before), sentence(after)
	}
	return sentence(refusal), ""
}
