package jsonld

import (
	"maps"
	"strings"
	"sync"

	"github.com/nostrpod/nostrpod/internal/rdf/ns"
)

// CIDContext is the context of Controlled Identifiers 1.0.
const CIDContext = "https://www.w3.org/ns/cid/v1"

// builtIn holds the contexts that need no network, by URL. Nothing may change them.
var builtIn = sync.OnceValue(func() map[string]Object {
	activities, notifications := activityTerms(), notificationTerms()
	return map[string]Object{
		CIDContext:                     cidTerms(),
		"https://www.w3.org/ns/did/v1": didTerms(),
		"https://www.w3.org/ns/solid/oidc-context.jsonld":      oidcTerms(),
		"https://www.w3.org/ns/solid/notification/v1":          notifications,
		"https://www.w3.org/ns/solid/notifications-context/v1": notifications,
		"https://www.w3.org/ns/activitystreams":                activities,
		"https://www.w3.org/ns/activitystreams.jsonld":         activities,
		"http://www.w3.org/ns/activitystreams":                 activities,
	}
})

// A table is a context under construction. Lists of names are separated by white space.
type table Object

func newTable() table { return table{"id": "@id", "type": "@type"} }

func protectedTable() table { return newTable().set("@protected", true) }

func (t table) set(term string, definition any) table {
	t[term] = definition
	return t
}

// plain defines names in a namespace, without any type for their values.
func (t table) plain(namespace, names string) table {
	for name := range strings.FieldsSeq(names) {
		t[name] = namespace + name
	}
	return t
}

// typed defines properties whose string values have a datatype, or are IRIs if it is "@id".
func (t table) typed(datatype, namespace, names string) table {
	for name := range strings.FieldsSeq(names) {
		t[name] = term(namespace+name, "@type", datatype)
	}
	return t
}

// term returns a term definition. pairs holds further keywords, each followed by its value.
func term(id string, pairs ...any) Object {
	definition := Object{"@id": id}
	for i := 0; i+1 < len(pairs); i += 2 {
		definition[pairs[i].(string)] = pairs[i+1]
	}
	return definition
}

func didTerms() Object {
	t := protectedTable().typed("@id", ns.AS, "alsoKnownAs").typed("@id", ns.Sec, "controller verificationMethod")
	for name := range strings.FieldsSeq("assertionMethod authentication capabilityDelegation capabilityInvocation keyAgreement") {
		t[name] = term(ns.Sec+strings.TrimSuffix(name, "Method")+"Method", "@type", "@id", "@container", "@set")
	}
	inService := protectedTable().typed("@id", ns.DID, "serviceEndpoint")
	return t.set("service", term(ns.DID+"service", "@type", "@id", "@context", Object(inService)))
}

func cidTerms() Object {
	inKey := protectedTable().typed("@id", ns.Sec, "controller").typed(ns.XSD+"dateTime", ns.Sec, "revoked").
		set("expires", term(ns.Sec+"expiration", "@type", ns.XSD+"dateTime"))
	inMultikey := maps.Clone(inKey).typed(ns.Sec+"multibase", ns.Sec, "publicKeyMultibase secretKeyMultibase")
	inJWK := inKey.typed("@json", ns.Sec, "publicKeyJwk secretKeyJwk")
	return table(didTerms()).
		set("Multikey", term(ns.Sec+"Multikey", "@context", Object(inMultikey))).
		set("JsonWebKey", term(ns.Sec+"JsonWebKey", "@context", Object(inJWK)))
}

func oidcTerms() Object {
	return table{"@protected": true, "oidc": ns.OIDC, "xsd": ns.XSD, "client_id": term("@id", "@type", "@id")}.
		plain(ns.OIDC, "application_type client_name contacts grant_types response_types scope token_endpoint_auth_method").
		typed("@id", ns.OIDC, "client_uri logo_uri policy_uri tos_uri").
		typed(ns.XSD+"boolean", ns.OIDC, "require_auth_time").
		typed(ns.XSD+"integer", ns.OIDC, "default_max_age").
		set("redirect_uris", term(ns.OIDC+"redirect_uris", "@type", "@id", "@container", []any{"@id", "@set"}))
}

func notificationTerms() Object {
	return newTable().set("notify", ns.Notify).set("xsd", ns.XSD).
		plain(ns.Notify, `EventSourceChannel2023 LDNChannel2023 StreamingHTTPChannel2023 WebhookChannel2023
			WebSocketChannel2023 accept state`).
		typed("@id", ns.Notify, "channel receiveFrom sender sendTo subscription topic").
		typed("@vocab", ns.Notify, "channelType feature").
		typed(ns.XSD+"dateTime", ns.Notify, "startAt endAt").
		typed(ns.XSD+"duration", ns.Notify, "rate")
}

func activityTerms() Object {
	t := newTable().set("@vocab", "_:").set("as", ns.AS).set("ldp", ns.LDP).set("vcard", ns.VCard).set("xsd", ns.XSD).
		plain(ns.AS, `Accept Activity Add Announce Application Arrive Article Audio Block Collection CollectionPage
			Create Delete Dislike Document Event Flag Follow Group Ignore Image IntransitiveActivity Invite IsContact
			IsFollowedBy IsFollowing IsMember Join Leave Like Link Listen Mention Move Note Object Offer
			OrderedCollection OrderedCollectionPage Organization Page Person Place Profile Question Read Reject
			Relationship Remove Service TentativeAccept TentativeReject Tombstone Travel Undo Update Video View`).
		plain(ns.AS, "content hreflang mediaType name preferredUsername rel source summary units").
		typed("@id", ns.AS, `actor alsoKnownAs anyOf attachment attributedTo audience bcc bto cc context current describes
			endpoints first followers following formerType generator href icon image inReplyTo instrument items last
			liked likes location next oauthAuthorizationEndpoint oauthTokenEndpoint object oneOf origin outbox partOf
			prev preview provideClientKey proxyUrl Public relationship replies result sharedInbox shares signClientKey
			streams subject tag target to uploadMedia url`).
		typed("@id", ns.LDP, "inbox").
		typed(ns.XSD+"dateTime", ns.AS, "closed deleted endTime published startTime updated").
		typed(ns.XSD+"duration", ns.AS, "duration").
		typed(ns.XSD+"float", ns.AS, "accuracy altitude latitude longitude radius").
		typed(ns.XSD+"nonNegativeInteger", ns.AS, "height startIndex totalItems width").
		set("orderedItems", term(ns.AS+"items", "@type", "@id", "@container", "@list"))
	for name := range strings.FieldsSeq("content name summary") {
		t[name+"Map"] = term(ns.AS+name, "@container", "@language")
	}
	return t
}
