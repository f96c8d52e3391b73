import { MESSAGE_START } from '#libs/store';
import { titleOf } from './chat-title.js';

const asStored = (text: string) => [...text].slice(0, MESSAGE_START).join('');

test.each(['a', '潮', '𠮷', 'e\u0301', 'कि', '🇳🇴', '👩🏽‍👩🏽‍👧🏽‍👦🏽'])(
  'a title is 80 whole characters of %s',
  (character) => {
    expect(titleOf(asStored(character.repeat(3_000)))).toBe(character.repeat(80));
  },
);

test('a title is one line, and a blank message gives none', () => {
  expect([' High\r\n\ttide? ', '\u3000\n', undefined].map(titleOf)).toEqual(['High tide?', null, null]);
});

test('a character that Postgres may have cut is left out', () => {
  const tall = `e${'\u0301'.repeat(1_500)}`;
  expect(titleOf(asStored(tall + tall))).toBe(tall);
});
