package rdf_test

import (
	"context"
	"fmt"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/nostrpod/nostrpod/internal/rdf"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

// each joins n copies of a pattern, with $ replaced by the number of the copy and $+ by the next.
func each(n int, pattern, separator string) string {
	parts := make([]string, n)
	for i := range parts {
		parts[i] = strings.ReplaceAll(strings.ReplaceAll(pattern, "$+", strconv.Itoa(i+1)), "$", strconv.Itoa(i))
	}
	return strings.Join(parts, separator)
}

func nest(n int, opening, inner, closing string) string {
	return strings.Repeat(opening, n) + inner + strings.Repeat(closing, n)
}

type hostile struct {
	name       string
	format     rdf.Format
	text, says string
}

// hostileDocuments are short texts that stand for far more work or memory than their size.
func hostileDocuments() []hostile {
	long := strings.Repeat("x", 50_000)
	terms := each(2000, `"t$": "x:$"`, ",")
	return []hostile{
		{"brackets", rdf.Turtle, "<s> <p> " + strings.Repeat("[<p> ", 100_000), "limit of 100"},
		{"lists", rdf.Turtle, "<s> <p> " + strings.Repeat("(", 100_000), "limit of 100"},
		{"long prefix", rdf.Turtle, "@prefix : <" + long + ">. <s> <p> " + each(20_000, ":$", ",") + ".", "written out"},
		{"long subject", rdf.Turtle, "<" + long + "> <p> " + each(20_000, "$", ",") + ".", "written out"},
		{"growing base", rdf.Turtle, strings.Repeat("@base <aaaaaaaa/>.", 50_000), "written out"},

		{"arrays", rdf.JSONLD, nest(101, "[", "", "]"), "limit of 100"},
		{"endless arrays", rdf.JSONLD, strings.Repeat("[", 100_000), "limit of 100"},
		{"values", rdf.JSONLD, about(`"p": [` + strings.Repeat("1,", 1<<19) + `1]`), "limit of 524288 values"},
		{"long vocabulary", rdf.JSONLD, `{"@context": {"@vocab": "x:` + long + `"},` + each(20_000, `"$": 1`, ",") + `}`, "written out"},
		{"long key", rdf.JSONLD, about(`"` + long + `": [` + each(20_000, "{}", ",") + `]`), "written out"},
		{"long id", rdf.JSONLD, `{"@id": "x:` + long + `", "x:p": [` + each(20_000, "$", ",") + `]}`, "written out"},
		{"chain of prefixes", rdf.JSONLD, `{"@context": {` + each(9000, `"t$": "t$+:aaaaaaaa/"`, ",") + `}}`, "written out"},
		{"chain of terms", rdf.JSONLD, `{"@context": {` + each(20_000, `"t$": "t$+"`, ",") + `}}`, "limit of 10000 terms"},
		{"growing vocabulary", rdf.JSONLD, `{"@context": {"@vocab": "x:", "T": {"@context": {"@vocab": "aaaaaaaaaaaaaaaa"}}}, "@type": [` +
			each(20_000, `"T"`, ",") + `]}`, "written out"},
		{"context on every node", rdf.JSONLD, `{"@context": {` + terms + `}, "x:p": [` + each(5000, `{"@context": {}}`, ",") + `]}`, "steps"},
		{"context of a property", rdf.JSONLD, `{"@context": {"p": {"@id": "x:p", "@context": {` + terms + `}}}, "p": {"@set": [` + each(5000, `{}`, ",") + `]}}`, "steps"},
		{"context of a type", rdf.JSONLD, `{"@context": {"T": {"@id": "x:T", "@context": {` + terms + `}}}, "@type": [` + each(5000, `"T"`, ",") + `]}`, "steps"},
		{"context many times", rdf.JSONLD, `{"@context": [` + each(5000, `"https://www.w3.org/ns/activitystreams"`, ",") + `]}`, "steps"},
	}
}

func TestHostileDocumentsMeetALimit(t *testing.T) {
	for _, c := range hostileDocuments() {
		t.Run(c.name, func(t *testing.T) {
			_, err := read(c.text, c.format)
			wantError(t, err, rdf.ErrTooLarge, c.says)
		})
	}
}

func TestOrdinaryLargeDocumentsMeetNoLimit(t *testing.T) {
	for text, want := range map[string]int{
		about(`"p": [` + each(20_000, "$", ",") + `]`): 20_000,
		`[` + each(500, `{"@context": "https://www.w3.org/ns/activitystreams", "id": "#n$", "type": "Note", "content": "Hi"}`, ",") + `]`:         1000,
		`{"@context": "` + rdf.CIDContext + `", "authentication": [` + each(1000, `{"type": "Multikey", "publicKeyMultibase": "z$"}`, ",") + `]}`: 3000,
	} {
		if got := parse(t, text, rdf.JSONLD).Len(); got != want {
			t.Errorf("%.80s: %d triples, want %d", text, got, want)
		}
	}
}

func TestLimitsAreSettings(t *testing.T) {
	reader := rdf.Reader{MaxBytes: 60, MaxDepth: 3}
	for f, nested := range map[rdf.Format]func(int) string{
		rdf.Turtle: func(n int) string { return nest(n, "[<p> ", "1", "]") + "." },
		rdf.JSONLD: func(n int) string { return nest(n, `{"x:p":`, "1", "}") },
	} {
		if _, err := reader.Parse(t.Context(), fmt.Appendf(nil, "%60s", nested(3)), f, base); err != nil {
			t.Error(err)
		}
		_, err := reader.Parse(t.Context(), []byte(nested(4)), f, base)
		wantError(t, err, rdf.ErrTooLarge, "limit of 3")
		_, err = reader.Parse(t.Context(), fmt.Appendf(nil, "%61s", nested(3)), f, base)
		wantError(t, err, rdf.ErrTooLarge, "limit is 60")
	}
	_, err := reader.ParsePatch(make([]byte, 61), rdf.N3Patch, base)
	wantError(t, err, rdf.ErrTooLarge, "limit is 60")
}

func TestAllowancesOfWorkFollowMaxBytes(t *testing.T) {
	contexts := []byte(`{"@context": {` + each(2000, `"t$": "x:$"`, ",") + `}, "x:p": [` + each(1000, `{"@context": {}}`, ",") + `]}`)
	prefixes := []byte("@prefix : <x:" + strings.Repeat("x", 5000) + ">. <s> <p> " + each(2000, ":$", ",") + ".")
	scans := []byte(each(2000, "INSERT {} WHERE { ?s ?p ?o }", ";"))
	for maxBytes, says := range map[int64]string{0: "limit of", 128 << 20: ""} {
		reader := rdf.Reader{MaxBytes: maxBytes}
		_, err := reader.Parse(t.Context(), contexts, rdf.JSONLD, base)
		testkit.WantError(t, err, says)
		_, err = reader.Parse(t.Context(), prefixes, rdf.Turtle, base)
		testkit.WantError(t, err, says)
		patch := testkit.Must(reader.ParsePatch(scans, rdf.SPARQLUpdate, base))
		testkit.WantError(t, patch.Apply(turtle(t, each(600, ":s$ :p $.", ""))), says)
	}
}

func TestWaitingForAContextHoldsUpNoOtherDocument(t *testing.T) {
	text := fmt.Appendf(nil, "%10000s", `{"@context": "https://c.example/"}`)
	documents := 2 * (runtime.GOMAXPROCS(0) + 1)
	var waiting atomic.Int64
	var done sync.WaitGroup
	release := make(chan struct{})
	reader := rdf.Reader{Contexts: func(context.Context, string) ([]byte, error) {
		waiting.Add(1)
		<-release
		return []byte(`{"@context": {}}`), nil
	}}
	defer done.Wait()
	defer close(release)
	for range documents {
		done.Go(func() {
			_, err := reader.Parse(t.Context(), text, rdf.JSONLD, base)
			testkit.WantError(t, err, "")
		})
	}
	testkit.Eventually(t, "every document waits for its context", func() bool { return waiting.Load() == int64(documents) })
}

func TestRemoteContextsAreBounded(t *testing.T) {
	contexts := map[string]string{"d8": "{}"}
	for i := range 20 {
		contexts[fmt.Sprint("c", i)] = fmt.Sprintf(`"c%d"`, i+1)
		contexts[fmt.Sprint("d", i%8)] = fmt.Sprintf(`["d%d", "d%[1]d"]`, i%8+1)
	}
	for name, says := range map[string]string{"c0": "limit of 10 remote contexts", "d0": "limit of 64 parts"} {
		_, err := serving(contexts).Parse(t.Context(), []byte(`{"@context": "https://c.example/`+name+`"}`), rdf.JSONLD, base)
		wantError(t, err, rdf.ErrTooLarge, says)
	}
}

func TestPatchesAreBounded(t *testing.T) {
	document := each(300, ":s$ :p $.", "")
	runPatchCases(t, rdf.SPARQLUpdate, []patchCase{
		{"cross product", document, "INSERT { :a :b :c } WHERE { ?a :p ?b. ?c :p ?d. ?e :p ?f. ?g :p ?h }", rdf.ErrTooLarge, "steps"},
		{"many scans", document, each(10_000, "INSERT {} WHERE { ?s ?p ?o }", ";"), rdf.ErrTooLarge, "steps"},
		{"many patterns", document, "DELETE WHERE {" + each(10_001, "?s$ :p ?o.", "") + "}", rdf.ErrTooLarge, "limit is 10000"},
		{"copies of a long text", document + `:t :q "` + strings.Repeat("x", 1<<20) + `".`,
			"INSERT { ?s :r ?long } WHERE { ?s :p ?o. :t :q ?long }", rdf.ErrTooLarge, "patched document"},
		{"many respelt values", ":s :p " + each(5000, "0$", ",") + ".", "DELETE DATA { :s :p " + each(5000, "$", ",") + "}", nil, ""},
	})
}

func TestCompactIsBounded(t *testing.T) {
	_, err := compact(turtle(t, ":me :p "+each(16_385, "$", ",")+"."))
	wantError(t, err, rdf.ErrTooLarge, "16384 triples")

	g := turtle(t, each(5000, ":n$ a <x:T>; <x:p> [].", " "))
	terms := each(2000, `"t$": "x:$"`, ",")
	for context, says := range map[string]string{
		`{"T": {"@id": "x:T", "@context": {}}, ` + terms + `}`: "steps",
		`{"p": {"@id": "x:p", "@context": {}}, ` + terms + `}`: "steps",
		`{` + each(2000, `"t$": "t$+:aaaa/"`, ",") + `}`:       "written out",
		`{"t": "x:` + strings.Repeat("x", 1<<16) + `"}`:        "limit of 64 KiB",
	} {
		_, err := rdf.Compact(g, local("me"), base, []byte(context))
		wantError(t, err, rdf.ErrTooLarge, says)
	}
}

func TestDeepGraphsAreWrittenWithinTheDepthLimit(t *testing.T) {
	g := turtle(t, ":me :p _:n0. "+each(300, "_:n$ :p (_:n$+); :q $.", " "))
	wantRoundTrip(t, g)
	wantCompactRoundTrip(t, g)
}
