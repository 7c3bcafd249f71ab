package notify

import (
	"encoding/json"
	"fmt"
	"mime"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/nostrpod/nostrpod/internal/base/packed"
	"github.com/nostrpod/nostrpod/internal/httpx/jsonbody"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/rdf"
	"github.com/nostrpod/nostrpod/internal/rdf/ns"
)

const (
	channelType = "WebSocketChannel2023"
	maxState    = 200
)

// contexts are two URLs of the same JSON-LD context. The first is the more widely known.
var contexts = []string{"https://www.w3.org/ns/solid/notification/v1", "https://www.w3.org/ns/solid/notifications-context/v1"}

// Subscription is a client's request for a channel.
type Subscription struct {
	Topic string

	context        string
	state          *string
	startAt, endAt time.Time
	rate           time.Duration
}

// pack leaves out endAt, which the store keeps.
func (s *Subscription) pack() packed.Record {
	r := packed.Record{}.Text(s.Topic, s.context, s.startAt.Format(time.RFC3339Nano)).Int(int64(s.rate)).Bool(s.state != nil)
	if s.state != nil {
		r = r.Text(*s.state)
	}
	return r
}

func unpackSubscription(r *packed.Reader) Subscription {
	s := Subscription{Topic: r.Text(), context: r.Text()}
	s.startAt, _ = time.Parse(time.RFC3339Nano, r.Text()) // pack wrote it in this form.
	if s.rate = time.Duration(r.Int()); r.Bool() {
		s.state = new(r.Text())
	}
	return s
}

// Describe adds the subscription service to g.
func (s *Service) Describe(g *rdf.Graph) {
	service := rdf.IRI(s.options.Pods.Origin().String() + ServicePath)
	g.Add(rdf.Triple{S: service, P: rdf.IRI(ns.Notify + "channelType"), O: rdf.IRI(ns.Notify + channelType)})
	for _, feature := range []string{"startAt", "endAt", "rate", "state"} {
		g.Add(rdf.Triple{S: service, P: rdf.IRI(ns.Notify + "feature"), O: rdf.IRI(ns.Notify + feature)})
	}
}

// ReadSubscription reads the body of a POST to the service.
func ReadSubscription(w http.ResponseWriter, r *http.Request) (*Subscription, error) {
	mediaType, parameters, _ := mime.ParseMediaType(r.Header.Get("Content-Type"))
	if mediaType != rdf.JSONLD.MediaType() {
		return nil, problem.New(http.StatusUnsupportedMediaType, "unsupported-subscription-type", "Send the subscription as %s.", rdf.JSONLD.MediaType())
	}
	if profiles := strings.Fields(parameters["profile"]); len(profiles) > 0 && knownContext(profiles) == "" {
		return nil, problem.New(http.StatusUnsupportedMediaType, "unsupported-subscription-type", "The only profile known here is %s.", contexts[0])
	}
	body, err := jsonbody.Bytes(w, r)
	if err != nil {
		return nil, err
	}
	if !json.Valid(body) {
		return nil, problem.New(http.StatusBadRequest, "bad-json", "The subscription is not JSON.")
	}
	wanted, err := parseSubscription(body)
	if err != nil {
		return nil, problem.New(http.StatusUnprocessableEntity, "bad-subscription", "The subscription cannot be used: %s.", err)
	}
	return wanted, nil
}

func knownContext(urls []string) string {
	for _, url := range urls {
		if known := slices.Index(contexts, url); known >= 0 {
			return contexts[known]
		}
	}
	return ""
}

// texts is a JSON-LD value's strings: it may stand alone or in an array.
type texts []string

func (t *texts) UnmarshalJSON(data []byte) error {
	var values []json.RawMessage
	if json.Unmarshal(data, &values) != nil {
		values = []json.RawMessage{data}
	}
	for _, value := range values {
		var text string
		if json.Unmarshal(value, &text) == nil {
			*t = append(*t, text)
		}
	}
	return nil
}

func parseSubscription(body []byte) (*Subscription, error) {
	var sent struct {
		Context        texts `json:"@context"`
		AtType         texts `json:"@type"`
		Type, Topic    texts
		State          *string
		StartAt, EndAt time.Time
		Rate           string
	}
	if json.Unmarshal(body, &sent) != nil {
		return nil, fmt.Errorf("it must be an object in which state and rate are strings, and startAt and endAt are dates such as %s",
			time.Now().UTC().Format(time.RFC3339))
	}
	wanted := &Subscription{context: knownContext(sent.Context), state: sent.State, startAt: sent.StartAt, endAt: sent.EndAt}
	isOurType := func(t string) bool {
		return t == channelType || t == ns.Notify+channelType || t == "notify:"+channelType
	}
	var rateOK bool
	switch wanted.rate, rateOK = parseDuration(sent.Rate); {
	case wanted.context == "":
		return nil, fmt.Errorf("its @context must include %s", contexts[0])
	case !slices.ContainsFunc(append(sent.Type, sent.AtType...), isOurType):
		return nil, fmt.Errorf("its type must be %s", ns.Notify+channelType)
	case len(sent.Topic) != 1:
		return nil, fmt.Errorf("it must have one topic, not %d", len(sent.Topic))
	case !rateOK:
		return nil, fmt.Errorf("the rate %.40q is not a duration such as PT10S", sent.Rate)
	case sent.State != nil && len(*sent.State) > maxState:
		return nil, fmt.Errorf("its state is over %d bytes, and so is no ETag of this server", maxState)
	}
	wanted.Topic, _, _ = strings.Cut(sent.Topic[0], "#")
	wanted.Topic, _, _ = strings.Cut(wanted.Topic, "?")
	return wanted, nil
}

var clockDuration = regexp.MustCompile(`^PT(\d+H)?(\d+M)?(\d+(\.\d+)?S)?$`)

// parseDuration reads an xsd:duration in hours, minutes and seconds.
func parseDuration(text string) (time.Duration, bool) {
	if !clockDuration.MatchString(text) {
		return 0, text == ""
	}
	d, err := time.ParseDuration(strings.ToLower(text[len("PT"):]))
	return d, err == nil
}
