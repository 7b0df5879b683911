// Package arrowipc reads and writes the Arrow IPC format for input that nobody vouches for.
//
// Schemas, which are intricate and seldom change, are decoded and encoded by arrow-go and then
// cached. Record batches are laid over the caller's bytes here, for two reasons. arrow-go's reader
// believes the sizes that a message claims, and an allocation that fails ends the process. It also
// builds several objects for each column of each batch, which for a small message costs more than
// learning from it.
//
// A [Column] that a [Decoder] returns has been checked in full: its buffers are long enough, and
// every offset and index in them is in range. It is little-endian and uncompressed, whatever was
// sent. Its buffers may be unaligned, so they are read through its methods and not by casting.
package arrowipc
