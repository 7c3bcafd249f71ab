package accountapi

import "strings"

// OwnerRequests lists the method and path of every owner's route, so that a test
// of all of them also covers routes that are added later.
func OwnerRequests() (requests [][2]string) {
	for pattern, methods := range new(Handler).ownerRoutes() {
		for method := range methods {
			requests = append(requests, [2]string{method, strings.TrimSuffix(pattern, "{$}")})
		}
	}
	return requests
}
