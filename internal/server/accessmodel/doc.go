// Package accessmodel holds only a test. It takes random steps on an account of a real server,
// and after each one compares what the account's credentials can do with a naive model.
//
// The model, in model_test.go, is written from the documented rules and shares no code with
// the server. To try other sequences, or to repeat one that failed:
//
//	go test ./internal/server/accessmodel -first-seed 1000 -seeds 200
package accessmodel
