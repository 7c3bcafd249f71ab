// Package beacon shares numbers among the processes on one data folder, so that
// they can tell without a query that their caches still hold.
package beacon
