package accessmodel

import (
	"crypto/ecdsa"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"slices"

	"github.com/go-webauthn/webauthn/protocol/webauthncbor"

	"github.com/nostrpod/nostrpod/internal/keys/jose/josetest"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

var encode = base64.RawURLEncoding.EncodeToString

// passkey is a software authenticator with one key and no signature counter.
type passkey struct {
	key      *ecdsa.PrivateKey
	id, x, y []byte
}

const (
	presentAndVerified = 0x05
	hasKey             = 0x40
)

func newPasskey() *passkey {
	key := josetest.NewHolder().Key
	point := testkit.Must(key.PublicKey.Bytes())
	return &passkey{key, []byte(rand.Text()), point[1:33], point[33:]}
}

func authenticatorData(flags byte) []byte {
	party := sha256.Sum256([]byte(host))
	return append(party[:], flags, 0, 0, 0, 0)
}

func clientData(ceremony, challenge string) []byte {
	return []byte(toJSON(object{"type": ceremony, "challenge": challenge, "origin": origin}))
}

func (p *passkey) answer(fields object) object {
	return object{"id": encode(p.id), "rawId": encode(p.id), "type": "public-key", "response": fields}
}

func (p *passkey) create(challenge string) object {
	key := testkit.Must(webauthncbor.Marshal(map[int]any{1: 2, 3: -7, -1: 1, -2: p.x, -3: p.y}))
	data := slices.Concat(authenticatorData(presentAndVerified|hasKey), make([]byte, 16), []byte{0, byte(len(p.id))}, p.id, key)
	attestation := testkit.Must(webauthncbor.Marshal(object{"fmt": "none", "attStmt": object{}, "authData": data}))
	return p.answer(object{"clientDataJSON": encode(clientData("webauthn.create", challenge)), "attestationObject": encode(attestation)})
}

func (p *passkey) assert(challenge string) object {
	client, data := clientData("webauthn.get", challenge), authenticatorData(presentAndVerified)
	clientHash := sha256.Sum256(client)
	digest := sha256.Sum256(slices.Concat(data, clientHash[:]))
	signature := testkit.Must(ecdsa.SignASN1(rand.Reader, p.key, digest[:]))
	return p.answer(object{"clientDataJSON": encode(client), "authenticatorData": encode(data), "signature": encode(signature)})
}
