package relay

import (
	"strings"
	"testing"

	"github.com/nbd-wtf/go-nostr"
)

func searchFor(text string) string { return nostr.Filter{Search: text}.String() }

func TestSearchFindsWordsInAnyScript(t *testing.T) {
	s, alice := start(t), newUser(t)
	c, listener := s.connect(), s.connect()
	cases := []struct {
		event         *nostr.Event
		finds, misses []string
	}{
		{alice.event(1, "Crème Brûlée, STRASSE!"), []string{"creme", "brulée CRÈME", `"creme brulee"`, "straße language:de"}, []string{"crem", `"brulee creme"`, "creme tart"}},
		{alice.event(1, "今日は東京タワーに行きました"), []string{"東京", "タワー", "ﾀﾜｰ", "東京　今日"}, []string{"京東", "ダワー"}},
		{alice.event(1, "我喜欢bitcoin和闪电网络"), []string{"闪电", "bitcoin", "喜欢Bitcoin"}, []string{"电闪"}},
		{alice.event(1, "서울에서 만나요"), []string{"서울"}, []string{"서우"}},
		{alice.event(1, "ฉันรักประเทศไทย"), []string{"ประเทศ"}, []string{"เทศประ"}},
		{alice.event(1, "Привет, МИР"), []string{"привет мир"}, []string{"при"}},
		{alice.event(1, "مَرْحَبًا بالعالم"), []string{"مرحبا"}, nil},
		{alice.event(1, "नमस्ते दुनिया"), []string{"नमस्ते"}, []string{"नमस"}},
		{alice.event(1, "gm🦩 NEAR https://example.org/x"), []string{"🦩", "NEAR", `gm* -near "`, "https://example.org"}, []string{"gm OR absent", "absent')--"}},
		{alice.event(0, `{"name":"Satoshi","about":"coder","picture":"portrait","display_name":7}`), []string{"satoshi", "sato", "coder"}, []string{"portrait", "about", "cod"}},
		{alice.event(30023, "long read", nostr.Tag{"title", "Gardening"}), []string{"gardening read"}, []string{"title"}},
		{alice.event(7, "reaction"), nil, []string{"reaction"}},
	}
	for _, tc := range cases {
		for _, text := range append(tc.finds, tc.misses...) {
			listener.subscribe(text, searchFor(text))
		}
	}
	for _, tc := range cases {
		c.publish(tc.event)
	}
	live := listener.delivered()
	for _, tc := range cases {
		for _, text := range tc.finds {
			t.Run(text, func(t *testing.T) {
				wantIDs(t, live[text], tc.event)
				wantIDs(t, c.query(searchFor(text)), tc.event)
			})
		}
		for _, text := range tc.misses {
			t.Run("not "+text, func(t *testing.T) {
				wantIDs(t, live[text])
				wantIDs(t, c.query(searchFor(text)))
			})
		}
	}
}

func TestSearchRanksBeforeItLimits(t *testing.T) {
	c, alice := start(t).connect(), newUser(t)
	ranked := []*nostr.Event{
		alice.at(1, 30023, "an essay", nostr.Tag{"title", "otters"}),
		alice.at(2, 1, "otters love otters"),
		alice.at(4, 1, "I like otters"),
		alice.at(3, 1, "we like otters"),
		alice.at(5, 1, strings.Repeat("filler ", 50)+"otters"),
	}
	c.publish(ranked...)
	wantIDs(t, c.query(`{"search":"otters"}`), ranked...)
	wantIDs(t, c.query(`{"search":"otters","limit":2,"kinds":[1]}`), ranked[1:3]...)
}

func TestSearchForgetsReplacedText(t *testing.T) {
	c, alice := start(t).connect(), newUser(t)
	first, second := alice.at(1, 0, `{"name":"ada"}`), alice.at(2, 0, `{"name":"grace"}`)
	c.publish(first)
	wantIDs(t, c.query(`{"search":"ada"}`), first)
	c.publish(second)
	wantIDs(t, c.query(`{"search":"ada"}`))
	wantIDs(t, c.query(`{"search":"grace"}`), second)
}
