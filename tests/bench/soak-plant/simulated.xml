<!-- The part that `vigia sim` plays. -->
<plant>
  <template name="tank" parameters="n">
    <tag name="tank{n}" link="farm" node="{n}" sensor="0" min="0" max="18" scan="2s"/>
  </template>
  <links>
    <modbus name="rtu" port="rs485" baudrate="115200" timeout="300ms"/>
    <ring name="farm" host="127.0.0.1:$ring" nodes="1-12"/>
  </links>
  <tags history="true">
    <use template="tank" for="n in 1-12"/>
    <tag name="flow" link="rtu" input="0" type="f32" min="0" max="100"/>
    <tag name="setting" link="rtu" holding="0" writable="true"/>
  </tags>
</plant>
