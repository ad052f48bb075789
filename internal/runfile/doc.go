// Package runfile writes runs as the row groups of a Parquet file and reads
// stretches of them back.
//
//	"PAR1"
//	run 0    column 0: page, page, ...   a plain, uncompressed v1 data page
//	         column 1: page, page, ...   with a CRC; page i holds the same rows
//	         ...                         in every column
//	         page directory
//	run 1    ...
//	column indexes (the key's), offset indexes, footer, "PAR1"
//
// Parquet readers find everything from the footer and pass over the page
// directories. Sluice never parses the footer, which takes longer than a whole
// narrow query: the manifest locates a run's directory, and that its pages.
// For n pages and c columns a directory is, little-endian:
//
//	n × (uint64 least key, uint64 greatest key)   as order keys
//	n × uint32                                    the row at which each page ends
//	c × n × uint32                                the byte, from the run's start, at which it ends
//
// Pages are encoded here because the libraries' writers cost more than the disk
// takes to write their output. The footer is encoded by parquet-go.
package runfile
