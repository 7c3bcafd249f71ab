//go:build !libsecp256k1

package signed

import "github.com/btcsuite/btcd/btcec/v2/schnorr"

// verifySchnorr is Verify of BIP-340.
func verifySchnorr(key, hash *[32]byte, signature *[64]byte) bool {
	point, err := schnorr.ParsePubKey(key[:])
	if err != nil {
		return false
	}
	parsed, err := schnorr.ParseSignature(signature[:])
	return err == nil && parsed.Verify(hash[:], point)
}
