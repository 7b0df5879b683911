package demo

import _ "embed" // for the data

// Landsat is the demo's data as CSV: 3×3 patches of a satellite image in four spectral bands,
// labelled with the ground cover of the middle pixel.
//
//go:embed satellite.csv
var Landsat string

// LandsatCredit goes wherever the data does.
const LandsatCredit = `Statlog (Landsat Satellite), Ashwin Srinivasan, 1993, doi:10.24432/C55887, CC BY 4.0;
ground classes from site visits by Karen Hall, University of New South Wales`
