// Package chaos runs the klproj binary on real Kafka through crashes, frozen instances, cut
// connections and a broker's crash, in both delivery modes, and checks every row and the statistics.
//
//	go test -tags interop ./interop/chaos -v                     # the short form
//	go test -tags interop ./interop/chaos -v -timeout 1h -long   # a million rows, eight times the faults
package chaos
