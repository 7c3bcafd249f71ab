package words

import (
	"regexp"
	"slices"
	"strings"
	"testing"
)

// Removing an event from the search index needs the tokens that it was added with, so
// a change in these needs a migration.
func TestTokenize(t *testing.T) {
	for text, want := range map[string]Tokens{
		"":                       "",
		" ?! ":                   "",
		"Don't STOP-2day":        " don t stop 2day ",
		"Ｃafé cafe\u0301 Straße": " cafe cafe strasse ",
		"ΟΔΌΣ οδός":              " οδοσ οδοσ ",
		"go東京、ﾀﾜｰ":               " go 東 京 タ ワ ー ",
		"한국":                     " 한 국 ",
		"ok❤️":                   " ok ❤ ",
		"co\u00adoperate":        " cooperate ",
		strings.Repeat("a", 70):  Tokens(" " + strings.Repeat("a", 64) + " "),
	} {
		if got := Tokenize(text); got != want {
			t.Errorf("Cut(%q) = %q, want %q", text, got, want)
		}
	}
	if got := Tokenize("Ab Zoë Иван").Prefixes(); got != " zo ив ива " {
		t.Errorf("beginnings: %q", got)
	}
}

func TestParseQuery(t *testing.T) {
	for text, want := range map[string]Query{
		"":                         nil,
		"nsfw:false":               nil,
		"?":                        {},
		`b a "C d" b include:spam`: {" a ", " b ", " c d "},
		`nostr:npub1x http://a.b`:  {" http a b ", " nostr npub1x "},
	} {
		if got := ParseQuery(text); !slices.Equal(got, want) || (got == nil) != (want == nil) {
			t.Errorf("ParseQuery(%q) = %#v, want %#v", text, got, want)
		}
	}
}

// Tokens go into FTS queries and JSON unescaped.
func FuzzTokenize(f *testing.F) {
	f.Add("a\"b\\c\x00 ＂＊ ℀ 東 \xff İ")
	safe := regexp.MustCompile(`^( ([a-z0-9\x{80}-\x{10ffff}]+ )+)?$`)
	f.Fuzz(func(t *testing.T, text string) {
		if tokens := Tokenize(text); !safe.MatchString(string(tokens)) || !safe.MatchString(string(tokens.Append(tokens.Prefixes()))) {
			t.Fatalf("%q", tokens)
		}
	})
}
