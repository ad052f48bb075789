// Package dart keeps tags in a table, and finds them by exact value, prefix, suffix
// or infix as DART does: the first bytes of a term choose two virtual nodes, and the
// term goes to the one whose store has less.
//
// Every key begins with a position on a ring, and the table's regions are arcs of
// it. Virtual nodes have fixed positions, so stores come and go by the table's own
// moving of regions, and nothing here has to be indexed again. No key has a value.
// Below, / is the byte 0xFF, which UTF-8 lacks.
//
//	record  position(object)  0x80  object / name / stamp sides value /
//	term    position(node)    kind  name / value / object / stamp /
//	mark    position(node)    kind  name / value / object / stamp 0x00 stamp
//
// Records are the truth. Each has a term for its value and one for the value
// reversed, in every copy; kind says which, and sides which of the two nodes they
// took. The stamp tells one write from all others.
//
// A write marks the terms that it adds or removes, changes the object's records in
// one batch, and then deletes its marks and the removed terms. A search believes a
// term without a mark, and asks the records about any other. No key is ever
// written by two writers, so none needs a lock, and a crash needs no recovery.
//
// That rests on where regions may be cut: never within the records of one object,
// nor within the keys of one value.
package dart
