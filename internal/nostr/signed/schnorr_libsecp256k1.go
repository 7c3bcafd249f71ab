//go:build libsecp256k1

package signed

/*
#include <stddef.h>

// These are linked from go-nostr, whose own call hashes the event again and
// parses the key each time. They are the library's public interface.
typedef struct secp256k1_context_struct secp256k1_context;
typedef struct { unsigned char data[64]; } secp256k1_xonly_pubkey;
extern const secp256k1_context *secp256k1_context_static;
extern int secp256k1_xonly_pubkey_parse(const secp256k1_context *, secp256k1_xonly_pubkey *, const unsigned char *);
extern int secp256k1_schnorrsig_verify(const secp256k1_context *, const unsigned char *, const unsigned char *, size_t, const secp256k1_xonly_pubkey *);

#cgo noescape secp256k1_xonly_pubkey_parse
#cgo nocallback secp256k1_xonly_pubkey_parse
#cgo noescape secp256k1_schnorrsig_verify
#cgo nocallback secp256k1_schnorrsig_verify
*/
import "C"

import lru "github.com/hashicorp/golang-lru/v2"

// cachedPoints entries take about a megabyte.
const cachedPoints = 4096

// points caches parsed public keys. Parsing one takes a square root, which is an
// eighth of a verification. Results of verifications are never cached. New fails only
// for a size below one.
var points, _ = lru.New[[32]byte, C.secp256k1_xonly_pubkey](cachedPoints)

// verifySchnorr is Verify of BIP-340.
func verifySchnorr(key, hash *[32]byte, signature *[64]byte) bool {
	point, known := points.Get(*key)
	if !known && C.secp256k1_xonly_pubkey_parse(C.secp256k1_context_static, &point, (*C.uchar)(&key[0])) != 1 {
		return false
	}
	if C.secp256k1_schnorrsig_verify(C.secp256k1_context_static, (*C.uchar)(&signature[0]), (*C.uchar)(&hash[0]), C.size_t(len(hash)), &point) != 1 {
		return false
	}
	if !known {
		points.Add(*key, point)
	}
	return true
}
