uniform sampler2D u_picture;
uniform float u_opacity;
varying vec2 v_place;

void main() {
    vec4 color = texture2D(u_picture, v_place);
    gl_FragColor = vec4(color.rgb, color.a * u_opacity);
}
