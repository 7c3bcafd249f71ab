package rdf_test

import (
	"fmt"
	"io"
	"path"
	"testing"

	"github.com/nostrpod/nostrpod/internal/rdf"
	"github.com/nostrpod/nostrpod/internal/rdf/ns"
)

// contacts is Turtle of about the given number of triples.
func contacts(triples int) string {
	return each(triples/5, `:c$ a :Person; :name "Contact $"; :knows :c$+; :home [ :floor $ ].`, "\n")
}

func perTriple(b *testing.B, triples int) {
	b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*triples), "ns/triple")
}

// BenchmarkPatch reads, patches and writes a document, as a PATCH request does. The time for each
// triple stays level as the document grows, also when the patch grows with it.
func BenchmarkPatch(b *testing.B) {
	for _, triples := range []int{1000, 10_000, 100_000} {
		document := contacts(triples)
		for _, c := range []struct {
			name   string
			format rdf.PatchFormat
			text   string
		}{
			{"one", rdf.N3Patch, n3 + `solid:where { ?c :home ?h. ?h :floor 7 }; solid:deletes { ?h :floor 7 }; solid:inserts { ?h :floor 8 }.`},
			{"join", rdf.SPARQLUpdate, `DELETE { ?a :knows ?b } INSERT { ?a :met ?n } WHERE { ?a :knows ?b. ?b :name ?n }`},
			{"bulk", rdf.SPARQLUpdate, each(triples/5, `DELETE DATA { :c$ :name "Contact $" }; INSERT DATA { :c$ :name "$" }`, ";")},
		} {
			b.Run(fmt.Sprint(c.name, "/", triples), func(b *testing.B) {
				for b.Loop() {
					g := turtle(b, document)
					if err := patched(g, c.format, c.text); err != nil {
						b.Fatal(err)
					}
					write(b, g, rdf.Turtle)
				}
				perTriple(b, triples)
			})
		}
	}
}

func BenchmarkParse(b *testing.B) {
	for _, f := range formats {
		for _, triples := range []int{1000, 100_000} {
			text := write(b, turtle(b, contacts(triples)), f)
			b.Run(fmt.Sprint(path.Base(f.MediaType()), "/", triples), func(b *testing.B) {
				b.SetBytes(int64(len(text)))
				b.ReportAllocs()
				for b.Loop() {
					parse(b, text, f)
				}
				perTriple(b, triples)
			})
		}
	}
}

func BenchmarkEncodeListing(b *testing.B) {
	members := make([]rdf.Term, 100_000)
	for i := range members {
		members[i] = rdf.IRI(fmt.Sprint(base, "/member-", i))
	}
	contains, size := rdf.IRI(ns.LDP+"contains"), rdf.IRI(ns.Stat+"size")
	for _, f := range formats {
		b.Run(path.Base(f.MediaType()), func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				e := rdf.NewEncoder(io.Discard, f, base+"/")
				for _, member := range members { // Close reports any failure
					_ = e.Encode(rdf.Triple{S: rdf.IRI(base + "/"), P: contains, O: member})
					_ = e.Encode(rdf.Triple{S: member, P: size, O: rdf.Typed("1024", ns.XSD+"integer")})
				}
				if err := e.Close(); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}

func BenchmarkCompact(b *testing.B) {
	for _, keys := range []int{2, 2000} {
		g := turtle(b, each(keys, `:me sec:verificationMethod :k$. :k$ a sec:Multikey; sec:publicKeyMultibase "z$".`, "\n"))
		b.Run(fmt.Sprint(keys), func(b *testing.B) {
			for b.Loop() {
				if _, err := compact(g); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}

func BenchmarkRefuseHostile(b *testing.B) {
	for _, c := range hostileDocuments() {
		b.Run(c.name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				_, err := read(c.text, c.format)
				wantError(b, err, rdf.ErrTooLarge, c.says)
			}
		})
	}
}
