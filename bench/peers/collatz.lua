-- The guest of imp/collatz and stackvm/collatz. Prints its seconds and its answer.
local function collatz(n)
  local steps = 0
  for i = 1, n - 1 do
    local x = i
    while 1 < x do
      if x % 2 == 0 then x = x / 2 else x = x * 3 + 1 end
      steps = steps + 1
    end
  end
  return steps
end

local start = os.clock()
local answer = collatz(tonumber(arg[1]))
print(os.clock() - start, answer)
