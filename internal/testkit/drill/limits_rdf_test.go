//go:build drill

package drill

import (
	"fmt"
	"net/http"
	"strings"

	"github.com/nostrpod/nostrpod/internal/testkit"
)

// fixedRDF matches the refusal for a fixed limit, which must not point to a setting.
const fixedRDF = `^4(06|13).*a fixed limit: .*`

var rdfLimits = []limit{
	{name: "documents over 128 KiB share a budget", memory: rdfMemoryCap, try: func(x *limitTest) {
		// Each reaches a million triples, and they would not fit in memory together.
		text := denseTurtle(2 << 20)
		x.wantAccepted(concurrently(6, 6, func(i int) error { return retryWhileBusy(func() error { return x.put(fmt.Sprint(i), turtle, text) }) }))
	}},
	{name: "--max-rdf", memory: rdfMemoryCap, refusal: "^4(06|13)", try: func(x *limitTest) {
		text := "@prefix : <https://example.org/terms#>.\n" + numbered(x.limitValue/80, `<#n%d> a :Note; :about <#n%[1]d0>; :text "Note number %[1]d".`, "\n")
		x.wantAccepted(x.put("public/doc", turtle, padded(text, x.limitValue)))
		x.wantAccepted(concurrently(3, 3, func(i int) error {
			return retryWhileBusy(func() error {
				if i == 2 {
					return x.patch("public/doc", "INSERT {} WHERE { <#n1> ?p ?o }")
				}
				return responseError(x.get("/alice/public/doc", []string{jsonLD, nTriples}[i]))
			})
		}))
		x.wantRefused(x.storeAndConvert("over", turtle, padded(text, x.limitValue+1), jsonLD))
		x.wantRefused(x.patch("public/over", "INSERT DATA { <#a> <#b> 1 }"))
		x.checkSize(func(n int) error { return x.patch("public/new", padded("INSERT DATA { <#a> <#b> 1 }", n)) })
	}},
	{name: "1,064,960 triples", fixed: 1_064_960, memory: rdfMemoryCap, refusal: "^406", setting: "--max-rdf", try: func(x *limitTest) {
		x.checkSize(func(n int) error {
			return x.storeAndConvert("doc", turtle, "<x:s> <x:p> 1"+strings.Repeat(",1", n-1)+".", nTriples)
		})
	}},
	{name: "524,288 JSON values", fixed: 1 << 19, memory: rdfMemoryCap, refusal: "^406.*524288 values", setting: "--max-rdf", try: func(x *limitTest) {
		x.checkSize(func(n int) error {
			return x.storeAndConvert("doc", jsonLD, `{"x:p": [`+numbered(n-2, "%d", ",")+`]}`, turtle)
		})
	}},
	{name: "Smaller documents queue too", try: func(x *limitTest) {
		x.signUp()
		// Strangers send them, and every last byte arrives at the same time.
		text := denseTurtle(128 << 10)
		uploads := make([]rawConn, 64)
		for i := range uploads {
			uploads[i] = x.dialRaw(x.Addr, strings.Replace(rawUpload(len(text)), plain, turtle, 1))
			x.wantAccepted(uploads[i].answer())
			uploads[i].send(text[:len(text)-1])
		}
		for _, upload := range uploads {
			upload.send(".")
		}
		for _, upload := range uploads {
			x.wantAccepted(upload.answer())
		}
	}},
	{name: "128 MiB of converted documents may be waiting", fixed: 8, refusal: "^503", setting: "--max-rdf", try: func(x *limitTest) {
		// As N-Triples it is 4096 lines of 4096 bytes.
		namespace := padded("x:", 4096-len("<0000> <x:p> <x:o> .\n"))
		text := padded("@prefix : <"+strings.ReplaceAll(namespace, " ", "x")+">."+numbered(4096, ":%04d <x:p> <x:o>.", ""), 200_000)
		x.checkCount(func(i int) error {
			x.wantAccepted(x.put(fmt.Sprint("public/", i), turtle, text))
			return x.dialRaw(x.Addr, fmt.Sprintf("GET /alice/public/%d HTTP/1.1\r\nHost: x\r\nAccept: %s\r\n\r\n", i, nTriples)).answer()
		})
		x.get("/alice/public/8", turtle).Want(http.StatusOK)
		x.releaseAll()
		x.retry("there is memory for another conversion", func() error { return responseError(x.get("/alice/public/8", nTriples)) })
	}},
	{name: "--max-rdf-depth", refusal: "^4(06|13)", try: func(x *limitTest) {
		nest := func(n int, opening, closing string) string {
			return strings.Repeat(opening, n) + "1" + strings.Repeat(closing, n)
		}
		x.checkSize(func(n int) error {
			return x.storeAndConvert("doc", turtle, "<#a> <#b> "+nest(n, "[ <#b> ", "]")+".", jsonLD)
		})
		x.checkSize(func(n int) error { return x.storeAndConvert("doc", jsonLD, nest(n, `{"x:p":`, "}"), turtle) })
		x.checkSize(func(n int) error { return x.patch("new", "INSERT DATA { <#a> <#b> "+nest(n, "[ <#b> ", "]")+"}") })
	}},
	{name: "10 remote contexts", fixed: 10, refusal: fixedRDF + "10 remote contexts", try: func(x *limitTest) {
		host := x.remoteHost(jsonLD, func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, `{"@context": {"p": "x:p"}}`) })
		x.checkSize(func(n int) error {
			return x.storeAndConvert("doc", jsonLD, `{"@context": [`+numbered(n, `"`+host+`/%d"`, ",")+`], "p": 1}`, turtle)
		})
	}},
	{name: "64 parts", fixed: 64, refusal: fixedRDF + "64 parts", try: func(x *limitTest) {
		host := x.remoteHost(jsonLD, func(w http.ResponseWriter, r *http.Request) {
			fmt.Fprintf(w, `{"@context": [%s]}`, numbered(numberIn(r), `{"p%d": "x:p"}`, ","))
		})
		x.checkSize(func(n int) error {
			return x.storeAndConvert("doc", jsonLD, fmt.Sprintf(`{"@context": "%s/%d", "p0": 1}`, host, n), turtle)
		})
	}},
	{name: "10,000 terms", fixed: 10_000, refusal: fixedRDF + "10000 terms", try: func(x *limitTest) {
		x.checkSize(func(n int) error {
			return x.storeAndConvert("doc", jsonLD, `{"@context": {`+numbered(n, `"t%d": "x:%[1]d"`, ",")+`}, "t0": 1}`, turtle)
		})
	}},
	{name: "10,000 patterns", fixed: 10_000, refusal: fixedRDF + "10000", try: func(x *limitTest) {
		x.checkSize(func(n int) error {
			x.wantAccepted(x.put("doc", turtle, numbered(n, "<#s%d> <#p> 1.", "")))
			return x.patch("doc", "DELETE WHERE {"+numbered(n, "<#s%d> <#p> ?o%[1]d.", "")+"}")
		})
	}},
	{name: "at most 16,384 triples", fixed: 1 << 14, refusal: fixedRDF + "16384 triples", try: func(x *limitTest) {
		x.signUp()
		card := x.get("/alice/profile/card", nTriples).Want(http.StatusOK).Body
		x.checkSize(func(n int) error {
			more := numbered(n-strings.Count(card, "\n"), "%d", ",")
			x.wantAccepted(x.put("profile/card", turtle, card+"<#me> <x:p> "+more+"."))
			return responseError(x.get("/alice/profile/card", jsonLD))
		})
	}},
	{name: "JSON-LD of up to 128 KiB keeps its own `@context`", fixed: 128 << 10, refusal: "expanded", try: func(x *limitTest) {
		x.checkSize(func(n int) error {
			x.wantAccepted(x.put("public/doc", jsonLD, padded(`{"@context": {"own": "x:p"}, "@id": "#it", "own": 1}`, n)))
			x.wantAccepted(x.patch("public/doc", "INSERT DATA { <#it> <x:p> 2 }"))
			return mustContain(x.get("/alice/public/doc", jsonLD).Body, `"own"`, "expanded")
		})
	}},
}

// retryWhileBusy retries after a 503. On a busy machine, a document can time out after
// waiting a minute for memory.
func retryWhileBusy(try func() error) (err error) {
	for range 5 {
		if err = try(); err == nil || !strings.HasPrefix(err.Error(), "503") {
			break
		}
	}
	return err
}

// denseTurtle returns about size bytes of Turtle, with about one triple for each byte.
func denseTurtle(size int) string { return "<x:s> <x:p> (" + strings.Repeat("1 ", size/2-8) + ")." }

// storeAndConvert stores a public document, which is always accepted, and reads it in
// another format.
func (x *limitTest) storeAndConvert(name, mediaType, text, accept string) error {
	x.Helper()
	testkit.WantError(x, x.put("public/"+name, mediaType, text), "")
	return responseError(x.get("/alice/public/"+name, accept))
}

func (x *limitTest) patch(path, update string) error {
	return responseError(x.asAlice(http.MethodPatch, "/alice/"+path, sparql, update))
}

// mustContain returns an error that begins with otherwise if text lacks phrase.
func mustContain(text, phrase, otherwise string) error {
	if strings.Contains(text, phrase) {
		return nil
	}
	return fmt.Errorf("%s: %s", otherwise, text)
}
