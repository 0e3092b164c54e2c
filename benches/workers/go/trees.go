package main

const tableTreeDepth = 5

func treeSize(depth int) int {
	return 2<<depth - 1
}

// A pair is a node of binary-trees: two pointers and no more.
type pair struct {
	left, right *pair
}

func pairs(depth int) *pair {
	if depth == 0 {
		return &pair{}
	}
	return &pair{pairs(depth - 1), pairs(depth - 1)}
}

func (p *pair) count() int {
	if p.left == nil {
		return 1
	}
	return 1 + p.left.count() + p.right.count()
}

func binaryTrees(j job, _ int, m *meter) func() {
	const leastDepth = 4
	buildAndDiscard := func(depth int) {
		nodes := pairs(depth).count()
		require(nodes == treeSize(depth), "a new tree is damaged")
		m.sum.add(nodes)
		m.lap()
	}
	buildAndDiscard(j.Size + 1)
	longLived := pairs(j.Size)
	m.lap()
	for depth := leastDepth; depth <= j.Size; depth += 2 {
		for range 1 << (j.Size - depth + leastDepth) {
			buildAndDiscard(depth)
		}
	}
	return func() {
		require(longLived.count() == treeSize(j.Size), "the large tree is damaged")
	}
}

type tree struct {
	left, right *tree
	value       int
}

func fullTree(depth, value int) *tree {
	if depth == 0 {
		return &tree{value: value}
	}
	return &tree{fullTree(depth-1, value), fullTree(depth-1, value), value}
}

func balancedTree(nodes int) *tree {
	if nodes == 0 {
		return nil
	}
	return &tree{balancedTree(nodes / 2), balancedTree(nodes - nodes/2 - 1), 1}
}

func (t *tree) sum() int {
	total := t.value
	if t.left != nil {
		total += t.left.sum()
	}
	if t.right != nil {
		total += t.right.sum()
	}
	return total
}

func buildAndSum(depth, value int) int {
	total := fullTree(depth, value).sum()
	require(total == treeSize(depth)*value, "a new tree is damaged")
	return total
}

func treeTable(j job, thread int, m *meter) func() {
	r := random(thread)
	table := make([]*tree, j.Size)
	for step := range j.Size + j.Rounds {
		slot := step
		if step >= j.Size {
			slot = r.below(j.Size)
		}
		m.sum.add(slot)
		table[slot] = fullTree(tableTreeDepth, slot)
		m.lap()
	}
	return func() {
		for slot, t := range table {
			require(t.sum() == treeSize(tableTreeDepth)*slot, "a tree is damaged")
		}
	}
}

func shortLived(j job, _ int, m *meter) func() {
	large := balancedTree(j.Size)
	m.noteBuilt()
	for round := 1; round <= j.Rounds; round++ {
		m.sum.add(buildAndSum(4+round%5, round))
		m.lap()
	}
	return func() {
		require(large.sum() == j.Size, "the large tree is damaged")
	}
}
