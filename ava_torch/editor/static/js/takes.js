// A take is kept in the browser as it is recorded, until the server has it, so a reload loses none.

const NAME = "take";

const answer = (request) =>
  new Promise((resolve, reject) => {
    request.onsuccess = () => resolve(request.result);
    request.onerror = () => reject(request.error);
  });

const opening = indexedDB.open("ava", 1);
opening.onupgradeneeded = () => opening.result.createObjectStore(NAME, { autoIncrement: true });
// A browser that refuses storage can still record.
const database = answer(opening).catch(() => null);

async function withStore(use) {
  const store = (await database)?.transaction(NAME, "readwrite").objectStore(NAME);
  return store && answer(use(store)).catch(() => undefined);
}

/** The first part of a take is {name, sampleRate}, and the others are its blocks of samples. */
export const keepPart = (part) => withStore((store) => store.add(part));

export const keptParts = async () => (await withStore((store) => store.getAll())) ?? [];

export const forgetTake = () => withStore((store) => store.clear());

/** Do `work`, unless another tab is recording or recovering a take. Gives whether it was done. */
export const withTake = (work) =>
  navigator.locks.request(NAME, { ifAvailable: true }, async (lock) => {
    if (lock) await work();
    return Boolean(lock);
  });
