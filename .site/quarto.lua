-- The parts of Quarto's Markdown that the notebooks use and Pandoc lacks: numbered equations,
-- figures and tables, references to them, links between notebooks, and titled callouts.

local KINDS = { eq = "Equation", fig = "Figure", tbl = "Table", sec = "Section" }
local counts, names = {}, {}

local function kind_of(label)
  return KINDS[label:match("^(%a+)%-")]
end

local function number(label)
  local kind = kind_of(label)
  counts[kind] = (counts[kind] or 0) + 1
  names[label] = kind .. "\u{a0}" .. counts[kind]
  return counts[kind]
end

local function number_caption(label, blocks)
  if not kind_of(label) then return end
  number(label)
  if blocks[1] then blocks[1].content:insert(1, pandoc.Str(names[label] .. ": ")) end
end

local targets = { traverse = "topdown" }

function targets.Inlines(inlines)
  for i, math in ipairs(inlines) do
    if math.t == "Math" and math.mathtype == "DisplayMath" then
      local j = inlines[i + 1] and inlines[i + 1].t == "Space" and i + 2 or i + 1
      local after = inlines[j] and inlines[j].t == "Str" and inlines[j].text or ""
      local label = after:match("^{#(eq%-[%w_-]+)}$")
      if label then
        local tag = pandoc.Span("(" .. number(label) .. ")", { class = "number" })
        inlines[i] = pandoc.Span({ math, tag }, { id = label, class = "equation" })
        inlines:remove(j)
      end
    end
  end
  return inlines
end

function targets.Div(div)
  if div.classes:includes("figure") then
    local last = div.content[#div.content]
    number_caption(div.identifier, last.t == "Div" and last.content or {})
  elseif div.attributes.title then
    div.content:insert(1, pandoc.Para(pandoc.Strong(div.attributes.title)))
    div.attributes.title = nil
  end
  return div
end

function targets.Figure(figure)
  number_caption(figure.identifier, figure.caption.long)
  return figure
end

function targets.Table(tbl)
  number_caption(tbl.identifier, tbl.caption.long)
  return tbl
end

function targets.Header(header)
  names[header.identifier] = pandoc.utils.stringify(header)
end

local links = {}

function links.Cite(cite)
  if not kind_of(cite.citations[1].id) then return end
  local result = pandoc.Inlines({})
  for i, citation in ipairs(cite.citations) do
    local label, name = citation.id, names[citation.id]
    if i > 1 then result:insert(pandoc.Str(", ")) end
    if name and citation.mode == "SuppressAuthor" then name = name:match("%d+$") or name end
    result:insert(name and pandoc.Link(name, "#" .. label) or pandoc.Strong("?@" .. label))
  end
  return result
end

-- nbdev names a page after its notebook, in lower case and without the leading number.
-- As in Quarto, a link to a notebook that does not exist stays as it is, and so is found dead.
function links.Link(link)
  local folder, name, anchor = link.target:match("^([^:#]-)([^/:#]+)%.ipynb(.*)$")
  if not name then return end
  local notebook = io.open(folder .. name .. ".ipynb")
  if not notebook then return end
  notebook:close()
  link.target = folder .. name:lower():gsub("^%d+%w*_", "") .. ".html" .. anchor
  return link
end

function links.Table(tbl)
  tbl.colspecs = tbl.colspecs:map(function(spec) return { spec[1] } end)
  return pandoc.Div(tbl, { class = "scroll" })
end

function Pandoc(doc)
  if not doc.meta.nocite then doc.meta["reference-section-title"] = "References" end
  doc = pandoc.utils.citeproc(doc:walk(targets):walk(links))
  return doc:walk({
    Header = function(header)
      header.level = math.max(header.level, 2)
      return header
    end,
  })
end
