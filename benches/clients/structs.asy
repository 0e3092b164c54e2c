// Trees of structs, and paths. No picture is shipped out, so neither TeX nor a viewer starts.
struct Tree { Tree left, right; }

Tree make(int depth) {
  Tree tree = new Tree;
  if (depth > 0) {
    tree.left = make(depth - 1);
    tree.right = make(depth - 1);
  }
  return tree;
}

int count(Tree tree) { return tree.left == null ? 1 : 1 + count(tree.left) + count(tree.right); }

int size;
usersetting();
Tree lasting = make(size);
int nodes = 0;
for (int i = 0; i < 30; ++i) nodes += count(make(size - 3));
real sum = 0;
for (int i = 0; i < 20000; ++i) sum += point((0, 0)..(i, 1)..(2, i)..cycle, 0.5).x;
write(nodes + count(lasting));
write(sum);
