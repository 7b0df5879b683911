// Package formats tests klproj against data from other Arrow implementations, and them against
// klproj's output.
//
// Its tests have the build tag interop. They need python3 with ../requirements.txt installed, npm,
// kcat, and Apache Arrow's integration files: the folder data/arrow-ipc-stream/integration of
// github.com/apache/arrow-testing, or a part of it, at ../shared/arrow beside the repository or
// wherever ARROW_GOLD_FILES says.
package formats
