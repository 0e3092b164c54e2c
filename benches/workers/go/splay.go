package main

const (
	payloadDepth   = 2
	payloadNumbers = 10
)

type node struct {
	key int
	// The side of the lesser keys, then that of the greater.
	children [2]*node
	tree     *tree
	numbers  *[payloadNumbers]uint32
}

func (n *node) sideOf(key int) int {
	if key > n.key {
		return 1
	}
	return 0
}

func (n *node) payload() int {
	total := n.tree.sum()
	for _, number := range n.numbers {
		total += int(number)
	}
	require(total == (treeSize(payloadDepth)+payloadNumbers)*n.key, "a payload is damaged")
	return total
}

// splay brings key to the top, or else a neighbour of it.
func splay(top *node, key int) *node {
	var passed, last [2]*node
	for top.key != key {
		side := top.sideOf(key)
		other := 1 - side
		child := top.children[side]
		if child == nil {
			break
		}
		if child.key != key && child.sideOf(key) == side {
			top.children[side], child.children[other] = child.children[other], top
			top, child = child, child.children[side]
			if child == nil {
				break
			}
		}
		if last[other] == nil {
			passed[other] = top
		} else {
			last[other].children[side] = top
		}
		last[other], top = top, child
	}
	for side, n := range last {
		if n != nil {
			n.children[1-side], top.children[side] = top.children[side], passed[side]
		}
	}
	return top
}

// insert puts a new node above top, which has been splayed for key.
func insert(top *node, key int) *node {
	n := &node{key: key, tree: fullTree(payloadDepth, key), numbers: new([payloadNumbers]uint32)}
	for i := range n.numbers {
		n.numbers[i] = uint32(key)
	}
	if top != nil {
		side := top.sideOf(key)
		n.children[side], n.children[1-side], top.children[side] = top.children[side], top, nil
	}
	return n
}

// remove returns the tree without its top.
func remove(top *node) *node {
	if top.children[0] == nil {
		return top.children[1]
	}
	greatest := splay(top.children[0], top.key)
	greatest.children[1] = top.children[1]
	return greatest
}

func (n *node) count(least, limit int) int {
	if n == nil {
		return 0
	}
	require(least <= n.key && n.key < limit, "a key is out of order")
	n.payload()
	return 1 + n.children[0].count(least, n.key) + n.children[1].count(n.key+1, limit)
}

func splayTree(j job, thread int, m *meter) func() {
	r, keys, nodes := random(thread), 2*j.Size, 0
	var top *node
	insertRandomKey := func() (wasThere bool) {
		key := r.below(keys)
		if top != nil {
			if top = splay(top, key); top.key == key {
				return true
			}
		}
		top = insert(top, key)
		nodes++
		return false
	}
	for nodes < j.Size {
		insertRandomKey()
	}
	m.noteBuilt()
	for range j.Rounds {
		if insertRandomKey() {
			m.sum.add(top.payload())
			top = remove(top)
			nodes--
		}
		m.lap()
	}
	return func() {
		require(top.count(0, keys) == nodes, "a node was lost")
	}
}
