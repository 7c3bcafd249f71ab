// Package sharedmem shares integers among the processes on one data folder, through a
// memory-mapped file. They use them to tell without a query that their caches are current.
package sharedmem
