// Changes only what differs, so that the focus, a selection and what a person has typed stay as they are.

const keyOf = (node) => `${node.nodeName} ${node.dataset?.key ?? ""}`;

export function morph(old, fresh) {
  if (old.nodeType !== Node.ELEMENT_NODE) {
    if (old.nodeValue !== fresh.nodeValue) old.nodeValue = fresh.nodeValue;
    return;
  }
  if (old.matches("[data-keep]") && fresh.matches("[data-keep]")) return;
  if (old.matches("[data-holds]") && document.getElementById("hold")?.checked) return;
  for (const name of old.getAttributeNames()) if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of fresh.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);

  // A node with a key only ever stands for the same thing, so no button changes its meaning under a finger.
  const unused = grouped(old.childNodes);
  const children = [...fresh.childNodes].map((child) => {
    const twin = unused.get(keyOf(child))?.shift();
    if (twin) morph(twin, child);
    return twin ?? child;
  });
  for (const rest of unused.values()) rest.forEach((child) => child.remove());
  // An element that is moved loses the focus, so those that are in order stay, and the rest go around them.
  let next = old.firstChild;
  for (const child of children) {
    if (child.parentNode === old && child.nodeType === Node.ELEMENT_NODE) {
      while (next !== child && next.nodeType !== Node.ELEMENT_NODE) {
        const text = next;
        next = text.nextSibling;
        text.remove();
      }
    }
    if (child === next) next = next.nextSibling;
    else old.insertBefore(child, next);
  }
}

function grouped(nodes) {
  const groups = new Map();
  for (const node of nodes) groups.set(keyOf(node), [...(groups.get(keyOf(node)) ?? []), node]);
  return groups;
}
