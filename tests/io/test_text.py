from itertools import combinations

import pytest

from sph_app.io.text import read_text

# Markers, minerals and land cover.
LISTS = {
    ("cp949", "Korean"): [
        "세포핵 T세포 대식세포 콜라겐 종양 혈관 α-평활근 상피",
        "석영 장석 흑운모 방해석 감람석 황철석 휘석 점토",
        "산림 논 밭 초지 습지 나지 수역 시가지 침엽수림 활엽수림",
    ],
    ("gbk", "Chinese (GBK)"): [
        "细胞核 T细胞 巨噬细胞 胶原 肿瘤 血管 α-平滑肌 上皮",
        "石英 长石 黑云母 方解石 橄榄石 黄铁矿 辉石 粘土",
        "林地 耕地 草地 湿地 裸地 水体 道路 建筑 灌木 果园",
    ],
    ("cp950", "Big5"): [
        "細胞核 T細胞 巨噬細胞 膠原 腫瘤 血管 α-平滑肌 上皮",
        "石英 長石 黑雲母 方解石 橄欖石 黃鐵礦 輝石 黏土",
        "森林 農田 草地 濕地 裸地 水體 道路 建築 灌木 果園",
    ],
    ("cp932", "Japanese"): [
        "細胞核 T細胞 マクロファージ コラーゲン 腫瘍 血管 上皮",
        "石英 長石 黒雲母 方解石 かんらん石 黄鉄鉱 輝石",
        "森林 水田 畑 草地 湿地 裸地 水域 市街地",
    ],
    ("cp1251", "Cyrillic"): [
        "Ядро ДНК Т-клетки Коллаген Опухоль Сосуды",
        "Кварц Слюда Кальцит Оливин Пирит Глина",
        "Лес Пашня Луг Болото Вода ГОРОД",
    ],
    ("cp1252", "Western"): [
        "Größe Épithélium µm Núcleo Gefäße 20°C",
        "Feldspäte Ångström Argilà Hämatit Cuarzo-ß",
        "Forêt Äcker Pâturage Água Jää Vegetação",
    ],
}


@pytest.fixture(autouse=True)
def western_system(monkeypatch):
    monkeypatch.setattr("locale.getencoding", lambda: "cp1252")


@pytest.mark.parametrize(("encoding", "title"), LISTS)
def test_any_four_names_tell_their_code_page(tmp_path, encoding, title):
    path, misread = tmp_path / "names.txt", []
    for names in LISTS[encoding, title]:
        for some in combinations(names.split(), 4):
            path.write_bytes((text := "\n".join(some)).encode(encoding))
            notes = []
            if read_text(path, notes) != text or title not in str(notes[0]):
                misread.append(some)
    assert misread == []


@pytest.mark.parametrize(
    "content",
    [
        "철\n창\n침\n금".encode("cp949"),  # mostly valid UTF-8, by chance
        "Größe été".encode() + b"\xb5",
        "DNA\nCD3".encode("utf-16-le"),
        "Δάσος\nΝερό".encode("cp1253"),
        b"\x81 \x8d",
    ],
)
def test_a_guess_is_noted_whether_right_or_wrong(tmp_path, content):
    (tmp_path / "names.txt").write_bytes(content)
    read_text(tmp_path / "names.txt", notes := [])
    assert len(notes) == 1 and str(notes[0]).startswith("names.txt ") and "guess" in str(notes[0])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
def test_unicode_needs_no_note(tmp_path, encoding):
    (tmp_path / "names.txt").write_text("석영\nCD3", encoding)
    assert read_text(tmp_path / "names.txt", notes := []) == "석영\nCD3" and not notes
