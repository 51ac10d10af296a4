-- Builds and drops binary trees, and strings.
local function grow(depth)
  if depth == 0 then return {} end
  return { grow(depth - 1), grow(depth - 1) }
end

local function size(tree)
  return tree[1] and 1 + size(tree[1]) + size(tree[2]) or 1
end

local kept, total = grow(15), 0
for round = 1, 300 do
  total = total + size(grow(11))
  local words = {}
  for n = 1, 1000 do words[n] = "word" .. n * round end
  total = total + #table.concat(words, " ")
end
print(total + size(kept))
