import { indexText, searchWords } from './words.js';

async function finds(text, query) {
  const { offsets, unspaced } = await indexText(text);
  const { terms, phrases } = searchWords(query);
  return terms.every((term) => offsets.has(term)) && phrases.every((phrase) => unspaced.includes(phrase));
}

test.each([
  ['Die Straße', 'STRASSE'],
  ['ΟΔΌΣ', 'οδος'],
  ['İstanbul ırmak', 'istanbul IRMAK'],
  ['ПРИВЕТ, мой мир', 'привет мои\u0306'],
  ['cafe\u0301', 'CAFÉ'],
  ['Ｗｉｄｅ ﬁle ｶﾞｽ', 'wide file ガス'],
  ['it’s a re\u00adfund\u00a0now\u200bplease', "it's refund now please"],
  ['مُحَمَّد', 'محمد'],
  ['यह हिन्दी है', 'हिन्दी'],
  ['我想买iPhone手机', 'iphone 买'],
  ['明日の東京の天気', '東京の'],
  ['𠮷野家で', '𠮷'],
  ['วันนี้อากาศ\u200bดีมาก', 'อากาศดี'],
  ['ฉันดื่มน้ำเย็น', 'น้ำ'],
  ['서울에서', '서울'.normalize('NFD')],
  [`a ${'x'.repeat(5000)}`, 'x'.repeat(900)],
])('%# finds its words', async (text, query) => expect(await finds(text, query)).toBe(true));

test.each([
  ['refunded', 'fund'],
  ['京都と東京', '東京都'],
  ['ガス', 'カス'],
  ['काम', 'कम'],
])('%s is not found by %s', async (text, query) => expect(await finds(text, query)).toBe(false));

test('a query of signs has no word', () => {
  for (const query of ['', ' ', '"&|!:*\\%_\0', '。', '\u0301', '\u3164']) expect(searchWords(query)).toBeUndefined();
});

test('offsets count code points', async () => {
  expect(Object.fromEntries((await indexText('😀 a 😀 b a')).offsets)).toEqual({ a: 2, b: 6 });
});
